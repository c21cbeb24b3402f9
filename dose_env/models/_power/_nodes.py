"""The layout of the data and of the quadrature nodes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dose_env.support import Floats, Record, Records


class Power(Record):
    """What all beliefs of one 2PLD or 3PND task share."""

    min_dose: float
    dose_range: float
    error_floor: float
    log_range: float  # log L, in the model's dose unit
    response_unit: float
    threshold: float
    risk_quantile: float
    alpha: float
    delta: float  # zero for 2PLD
    max_log_exponent: float
    tolerance: float


# The rows of a table of data, which has a column for each cohort.
LOG_SPAN, COUNT, MEAN, SCATTER = range(4)


class Block(Record):
    """One ν, with its nodes in σ."""

    log_exponent: float
    exponent: float
    fit: float  # the least-squares height
    root: float  # the square root of Σ span^2ν: given σ, the height's SD is σ / root
    log_density: float  # of log ν, unnormalised
    mtd_mean: float  # these two are rough, and of the MTD's log span
    mtd_variance: float
    weight: float


# The rows of a block's nodes. A *score* is a height standardised by its untruncated normal. The
# MTD is at a span when the score is PULL / span^ν − SHIFT, and lies between LOWER and UPPER.
SIGMA, WEIGHT, PULL, SHIFT, LOWER, UPPER, UPPER_TAIL, MASS = range(8)

MAX_BLOCKS = 401
SCAN = 32

# Nodes whose log weight is this far below the greatest are dropped.
NEGLIGIBLE = 12.0


class Nodes(NamedTuple):
    blocks: Records[Block]
    table: Floats  # (blocks, 8, order)


class Workspace(NamedTuple):
    """Room for one posterior at a time. A hard one gets the finer rule."""

    blocks: Records[Block]
    table: Floats
    scan: Floats
    rule: Floats  # (2, order): Gauss–Legendre nodes and weights
    fine_rule: Floats


def make_workspace(order: int, blocks: int) -> Workspace:
    table = np.empty(blocks * 8 * 3 * order)
    rules = gauss_legendre(order), gauss_legendre(3 * order)
    return Workspace(Block.zeros(blocks), table, np.empty(SCAN), *rules)


@cache
def gauss_legendre(order: int) -> Floats:
    return np.array(np.polynomial.legendre.leggauss(order))
