"""One family's weighted particles, and how they take in a cohort."""

import math
from typing import NamedTuple, cast

import numpy as np

from dose_env.models._ideal import _segments as segments
from dose_env.models._ideal import _smooth as smooth
from dose_env.models._ideal._blocks import (
    SHAPE_ROWS,
    WIDTH,
    Block,
    Limits,
    Scratch,
    aligned,
    log_sigma,
)
from dose_env.models._ideal._moves import (
    find_heights,
    height,
    log_likelihoods,
    move_segments,
    move_smooth,
)
from dose_env.models._random_curves import KINKED
from dose_env.models._sampled import Seen
from dose_env.support import (
    Floats,
    Records,
    borrowing,
    exp,
    kernel,
    log,
    normal_cdf,
    subkey,
    summing,
    uniform,
)

# A cohort is let in by stages that each leave this share of the particles effective.
_STAGE_SHARE = 0.5
# With this share still effective once it is in, they need not be moved.
_RESTING_SHARE = 0.55
MAX_STAGES = 60


class Swarm(NamedTuple):
    family: int  # KINKED stands for the terraced curves too
    blocks: Records[Block]
    weights: Floats  # they sum to one
    log_mass: float  # the family's prior chance times its evidence, up to a constant
    settled: bool = True  # whether every cohort was let in within `MAX_STAGES`


def absorb(
    swarm: Swarm, limits: Records[Limits], cohorts: Records[Seen], blocks: int, key: int
) -> Swarm:
    """The swarm after the last of `cohorts`, in this many blocks if it has to be resampled."""
    fresh, room = aligned(Block, blocks), (aligned(Block, 2), aligned(Scratch, 1))
    # Unpickled arrays may be read-only, which to numba is another type.
    old = cast(Records[Block], np.require(np.asarray(swarm.blocks), requirements="W"))
    moved, weights, gain, stages = _absorb(
        swarm.family, limits, old, swarm.weights.copy(), cohorts.copy(), key, fresh, *room
    )
    kept, settled = fresh if moved else swarm.blocks, swarm.settled and stages < MAX_STAGES
    return Swarm(swarm.family, kept, weights, swarm.log_mass + gain, settled)


@kernel
def complete(family: int, blocks: Records[Block]) -> None:
    """Fill in what follows from the rows that `from_shapes` gives, and from the MTD."""
    for block in blocks:
        if family == KINKED:
            segments.settle(block)
        else:
            smooth.start(family, block)


@kernel
def dlt_probability(
    family: int,
    packed: Records[Limits],
    blocks: Records[Block],
    weights: Floats,
    span: float,
    scratches: Records[Scratch],
) -> float:
    limits, scratch, total = packed[0], scratches[0], 0.0
    for index, block in enumerate(blocks):
        find_heights(family, block, span, scratch)
        for i in range(WIDTH):
            sigma = exp(log_sigma(limits, block.noise[i]))
            mean = (1 - limits.risk_quantile * sigma) * height(scratch, i)
            scratch.odds[i] = normal_cdf((mean - 1) / sigma)
        for i in range(WIDTH):
            total += weights[index * WIDTH + i] * scratch.odds[i]
    return total


@kernel
def _absorb(
    family: int,
    packed: Records[Limits],
    blocks: Records[Block],
    weights: Floats,
    cohorts: Records[Seen],
    key: int,
    fresh: Records[Block],
    spare: Records[Block],
    scratches: Records[Scratch],
) -> tuple[bool, Floats, float, int]:
    """Whether `fresh` was used, the weights, the log predictive density, and the stages taken.

    A share of a cohort is a cohort with that share of its patients and of its scatter.
    """
    limits, scratch, last = packed[0], scratches[0], cohorts[len(cohorts) - 1]
    patients, scatter, left, gain = last.patients, last.scatter, 1.0, 0.0
    for stage in range(1, MAX_STAGES + 1):
        last.patients, last.scatter = patients, scatter
        fits, updated = np.empty(len(weights)), np.empty(len(weights))
        for index, block in enumerate(blocks):
            out = fits[index * WIDTH :]
            log_likelihoods(family, limits, block, cohorts[len(cohorts) - 1 :], scratch, out)
        best, step = _greatest(fits, weights), left
        total, share = _reweigh(weights, fits, best, step, updated)
        while share < _STAGE_SHARE and stage < MAX_STAGES:
            step *= max(math.sqrt(share), 0.25) if share < 0.3 else 0.8
            total, share = _reweigh(weights, fits, best, step, updated)
        left, gain = left - step, gain + step * best + log(total)
        is_sized = len(fresh) // 2 < len(blocks) <= len(fresh)
        if left == 0 and share >= _RESTING_SHARE and is_sized:
            return stage > 1, updated, gain, stage

        last.patients, last.scatter = (1 - left) * patients, (1 - left) * scatter
        _resample(blocks.copy() if stage > 1 else blocks, updated, uniform(key, stage), fresh)
        blocks, weights = fresh, np.full(len(fresh) * WIDTH, 1 / (len(fresh) * WIDTH))
        # A surprise leaves few of the old particles, so their copies need twice the moves to part.
        for sweep in range(1 if left == 0 and stage == 1 else 2):
            own = subkey(key, 2 * stage + sweep)
            if family == KINKED:
                move_segments(family, limits, blocks, cohorts, own, spare, scratch)
            else:
                move_smooth(family, limits, blocks, cohorts, own, spare, scratch)
        if left == 0:
            break
    return True, weights, gain, stage


@summing
def _greatest(fits: Floats, weights: Floats) -> float:
    best = -math.inf
    for i in range(len(fits)):
        best = max(best, fits[i] if weights[i] else -math.inf)
    return best


@summing
def _reweigh(
    weights: Floats, fits: Floats, best: float, step: float, out: Floats
) -> tuple[float, float]:
    """The new weights' total before they are scaled to one, and their effective share."""
    total = squares = 0.0
    for i in range(len(out)):
        out[i] = weights[i] * exp(step * (fits[i] - best))
    for i in range(len(out)):
        total += out[i]
    for i in range(len(out)):
        out[i] *= 1 / total
        squares += out[i] ** 2
    return total, 1 / (squares * len(out))


@borrowing
def _resample(
    blocks: Records[Block], weights: Floats, offset: float, chosen: Records[Block]
) -> None:
    """Systematic resampling."""
    size, source, running = len(chosen) * WIDTH, 0, weights[0]
    for target in range(size):
        while running * size < target + offset and source < len(weights) - 1:
            source += 1
            running += weights[source]
        old, new = blocks[source // WIDTH], chosen[target // WIDTH]
        i, j = source % WIDTH, target % WIDTH
        for row in range(SHAPE_ROWS):
            new.shape[row, j] = old.shape[row, i]
        new.noise[j], new.mtd[j], new.density[j] = old.noise[i], old.mtd[i], old.density[i]
