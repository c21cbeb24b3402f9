"""Particles of the power, exponential and S-shaped families.

A height is SCALE × (core(span) − OFFSET). A move changes the core, and one more number that sets
the scale. That is the height at an *anchor* among the doses given, which the data know well
whatever the core. Or it is the MTD, which suits a curve that has nearly levelled off there.
"""

import numpy as np

from dose_env.models._ideal._blocks import WIDTH, Block, Scratch, inside
from dose_env.models._random_curves import (
    CENTRES,
    EXPONENTIAL,
    LOGISTIC,
    POWER,
    POWERS,
    RATES,
    SHAPE_SIZE,
    WIDTHS,
)
from dose_env.support import Floats, Records, borrowing, exp, inlined, log, summing, uniform

# The rows of a shape. The cores are span^RATE, e^(RATE × span) and expit(RATE × (span − CENTRE)).
# FREE is the log of whichever sets the scale, and STEEPNESS is the slope at the MTD times the MTD.
RATE, CENTRE, FREE, OFFSET, SCALE, STEEPNESS = range(6)

BY_MTD = -1.0  # in place of an anchor


def from_shapes(family: int, shapes: Floats, mtds: Floats) -> Floats:
    """RATE and CENTRE, for the scenario's shapes."""
    if family == LOGISTIC:
        return np.array([1 / (shapes[:, 2] * mtds), shapes[:, 1] * mtds])
    return np.array([shapes[:, 1] / (1 if family == POWER else mtds), np.zeros(len(mtds))])


def to_shapes(family: int, rows: Floats, mtds: Floats) -> Floats:
    shapes = np.zeros((len(mtds), SHAPE_SIZE))
    shapes[:, 0] = family
    if family == LOGISTIC:
        shapes[:, 1], shapes[:, 2] = rows[CENTRE] / mtds, 1 / (rows[RATE] * mtds)
    else:
        shapes[:, 1] = rows[RATE] * (1 if family == POWER else mtds)
    return shapes


@summing
def _cores(family: int, block: Block, span: float, out: Floats) -> None:
    if family == LOGISTIC:
        for i in range(WIDTH):
            out[i] = _logistic_core(block, i, span)
    else:
        argument = (log(span) if span else -1e300) if family == POWER else span
        for i in range(WIDTH):
            out[i] = exp(block.shape[RATE, i] * argument)


@summing
def heights(family: int, block: Block, span: float, scratch: Scratch) -> None:
    _cores(family, block, span, scratch.heights)
    for i in range(WIDTH):
        scratch.heights[i] = block.shape[SCALE, i] * (scratch.heights[i] - block.shape[OFFSET, i])


@borrowing
def start(family: int, block: Block) -> None:
    """Complete a block from its RATE, CENTRE and MTD."""
    _cores(family, block, 0.0, block.shape[OFFSET])
    if family == LOGISTIC:
        for i in range(WIDTH):
            block.shape[SCALE, i] = _logistic_core(block, i, block.mtd[i])
    else:
        for i in range(WIDTH):
            argument = log(block.mtd[i]) if family == POWER else block.mtd[i]
            block.shape[SCALE, i] = exp(block.shape[RATE, i] * argument)
    for i in range(WIDTH):
        block.shape[SCALE, i] = 1 / (block.shape[SCALE, i] - block.shape[OFFSET, i])
    _settle(family, block)


@borrowing
def set_free(family: int, block: Block, anchor: float, scratch: Scratch) -> None:
    if anchor != BY_MTD:
        heights(family, block, anchor, scratch)
    values = block.mtd if anchor == BY_MTD else scratch.heights
    for i in range(WIDTH):
        block.shape[FREE, i] = log(values[i])


@borrowing
def draw_steps(blocks: Records[Block], key: int, steps: Block) -> None:
    """Differences between random pairs of particles."""
    size = len(blocks) * WIDTH
    for i in range(WIDTH):
        first, second = int(uniform(key, i) * size), int(uniform(key, WIDTH + i) * size)
        ahead, a, behind, b = (
            blocks[first // WIDTH],
            first % WIDTH,
            blocks[second // WIDTH],
            second % WIDTH,
        )
        steps.noise[i] = ahead.noise[a] - behind.noise[b]
        for row in range(FREE + 1):
            steps.shape[row, i] = ahead.shape[row, a] - behind.shape[row, b]


@borrowing
def propose(
    family: int, block: Block, steps: Block, anchor: float, key: int, trial: Block, scratch: Scratch
) -> None:
    """Differential evolution (ter Braak, 2006): go some way along or against each step."""
    for i in range(WIDTH):
        scratch.odds[i] = _stride(key, i)
    for row in range(FREE + 1):
        for i in range(WIDTH):
            trial.shape[row, i] = block.shape[row, i] + scratch.odds[i] * steps.shape[row, i]
    for i in range(WIDTH):
        trial.noise[i], scratch.odds[i] = block.noise[i] + scratch.odds[i] * steps.noise[i], 1.0
    if anchor == BY_MTD:
        for i in range(WIDTH):
            trial.mtd[i] = exp(trial.shape[FREE, i])
        start(family, trial)
        for i in range(WIDTH):
            scratch.odds[i] = trial.shape[STEEPNESS, i] / block.shape[STEEPNESS, i]
    else:
        _cores(family, trial, 0.0, trial.shape[OFFSET])
        _cores(family, trial, anchor, scratch.heights)
        for i in range(WIDTH):
            rise = scratch.heights[i] - trial.shape[OFFSET, i]
            trial.shape[SCALE, i] = exp(trial.shape[FREE, i]) / rise
        _settle(family, trial)


@summing
def travel(key: int, scratch: Scratch) -> float:
    """The sum of the squared strides of the proposals that were accepted."""
    total = 0.0
    for i in range(WIDTH):
        total += _stride(key, i) ** 2 if scratch.accepted[i] else 0.0
    return total


@inlined
def _stride(key: int, i: int) -> float:
    return 2.4 * (uniform(key, i) - 0.5)


@borrowing
def _settle(family: int, block: Block) -> None:
    """Find each MTD, and the prior's density in RATE, CENTRE and the log of a height.

    That is the scenario's density, carried over to the dose axis, times how far the MTD moves with
    the log of a height: one over the slope there.
    """
    if family == POWER:
        for i in range(WIDTH):
            rate, core = _rate_and_core(block, i)
            block.mtd[i] = exp(log(core) / rate)
            block.shape[STEEPNESS, i] = rate
            block.density[i] = 1 / rate if inside(rate, *POWERS) else 0.0
    elif family == EXPONENTIAL:
        for i in range(WIDTH):
            rate, core = _rate_and_core(block, i)
            block.mtd[i] = mtd = log(core) / rate
            block.shape[STEEPNESS, i] = block.shape[SCALE, i] * rate * core * mtd
            block.density[i] = mtd if (core > 0) & inside(rate * mtd, *RATES) else 0.0
    else:
        for i in range(WIDTH):
            (rate, core), centre = _rate_and_core(block, i), block.shape[CENTRE, i]
            block.mtd[i] = mtd = centre + log(core / (1 - core)) / rate
            block.shape[STEEPNESS, i] = block.shape[SCALE, i] * rate * core * (1 - core) * mtd
            possible = (core > 0) & (core < 1) & inside(centre / mtd, *CENTRES)
            possible &= inside(1 / (rate * mtd), *WIDTHS)
            block.density[i] = 1 / (rate * mtd) if possible else 0.0
    for i in range(WIDTH):
        block.density[i] *= block.mtd[i] / block.shape[STEEPNESS, i]


@inlined
def _logistic_core(block: Block, i: int, span: float) -> float:
    return 1 / (1 + exp(block.shape[RATE, i] * (block.shape[CENTRE, i] - span)))


@inlined
def _rate_and_core(block: Block, i: int) -> tuple[float, float]:
    """A particle's RATE, and its core at the MTD."""
    return block.shape[RATE, i], block.shape[OFFSET, i] + 1 / block.shape[SCALE, i]
