"""The layout of the data and of the quadrature nodes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dose_env._types import Floats

POWER = np.dtype(
    [
        ("min_dose", "f8"),
        ("dose_range", "f8"),
        ("log_range", "f8"),  # log L, in the model's dose unit
        ("response_unit", "f8"),
        ("threshold", "f8"),
        ("risk_quantile", "f8"),
        ("alpha", "f8"),
        ("delta", "f8"),  # zero for 2PLD
        ("max_log_exponent", "f8"),
        ("tolerance", "f8"),
    ]
)

# The rows of a table of data, which has a column for each cohort.
LOG_SPAN, COUNT, MEAN, SCATTER = range(4)

# A block is one ν, with its nodes in σ.
BLOCK = np.dtype(
    [
        ("log_exponent", "f8"),
        ("exponent", "f8"),
        ("fit", "f8"),  # the least-squares height
        ("root", "f8"),  # the square root of Σ span^2ν: given σ, the height's SD is σ / root
        ("log_density", "f8"),  # of log ν, unnormalised
        ("mtd_mean", "f8"),  # these two are rough, and of the MTD's log span
        ("mtd_variance", "f8"),
        ("weight", "f8"),
    ]
)

# The rows of a block's nodes. A *score* is a height standardised by its untruncated normal. The
# MTD is at a span when the score is PULL / span^ν − SHIFT, and lies between LOWER and UPPER.
SIGMA, WEIGHT, PULL, SHIFT, LOWER, UPPER, UPPER_TAIL, MASS = range(8)

MAX_BLOCKS = 401
SCAN = 32

# Nodes whose log weight is this far below the greatest are dropped.
NEGLIGIBLE = 12.0


class Nodes(NamedTuple):
    blocks: np.ndarray  # (blocks,) of BLOCK
    table: Floats  # (blocks, 8, order)


class Workspace(NamedTuple):
    """Room for one posterior at a time. A small sample, whose tails are long, gets a finer rule."""

    blocks: np.ndarray
    table: Floats
    scan: Floats
    rule: Floats  # (2, order): Gauss–Legendre nodes and weights
    fine_rule: Floats


def make_workspace(order: int, blocks: int) -> Workspace:
    table = np.empty(blocks * 8 * 3 * order)
    rules = gauss_legendre(order), gauss_legendre(3 * order)
    return Workspace(np.zeros(blocks, BLOCK), table, np.empty(SCAN), *rules)


@cache
def gauss_legendre(order: int) -> Floats:
    return np.array(np.polynomial.legendre.leggauss(order))
