"""The likelihood of a block of particles, and Metropolis moves that leave a posterior as it is."""

import numpy as np

from dose_env.models._ideal import _segments as segments
from dose_env.models._ideal import _smooth as smooth
from dose_env.models._ideal._blocks import (
    SHAPE_ROWS,
    WIDTH,
    Block,
    Limits,
    Scratch,
    inside,
    jitter,
    log_sigma,
)
from dose_env.models._random_curves import CEILING, KINKED
from dose_env.models._sampled import Seen
from dose_env.support import Floats, Records, borrowing, exp, inlined, subkey, summing, uniform

# A smooth family moves until its accepted steps' squares sum to this for each particle, in
# differences between particles. A curved ridge takes many more moves than a round posterior.
_TRAVEL, _MOST_MOVES = 0.6, 30

# The moves of straight segments. The first four shift a knot. The last two change only what lies
# beyond the highest dose, which decides the MTD and leaves the likelihood alone.
_NOISE, _DILATE, _TILT, _TILT_LAST, _REDRAW, _STRETCH, _NEW_SLOPES, _NEW_LENGTHS = range(4, 12)
_SWEEP = (
    *(_NEW_SLOPES, _DILATE, 0, 1, 2, 3, _NOISE, _TILT, _REDRAW, _STRETCH),
    *(_NEW_SLOPES, _TILT_LAST, _DILATE, _NEW_LENGTHS, _NEW_SLOPES, _NEW_LENGTHS),
)


@borrowing
def find_heights(family: int, block: Block, span: float, scratch: Scratch) -> None:
    if family == KINKED:
        segments.heights(block, span, scratch)
    else:
        smooth.heights(family, block, span, scratch)


@inlined
def height(scratch: Scratch, i: int) -> float:
    return min(scratch.heights[i], CEILING)


@summing
def log_likelihoods(
    family: int, limits: Limits, block: Block, cohorts: Records[Seen], scratch: Scratch, out: Floats
) -> None:
    """Less the constant of the normal density."""
    patients = scatter = 0.0
    for i in range(WIDTH):
        out[i] = exp(log_sigma(limits, block.noise[i]))
    for i in range(WIDTH):
        scratch.at_mtd[i], scratch.misfit[i] = 1 - limits.risk_quantile * out[i], 0.0
    for cohort in cohorts:
        find_heights(family, block, cohort.span, scratch)
        size, mean = cohort.patients, cohort.mean_response
        patients, scatter = patients + size, scatter + cohort.scatter
        for i in range(WIDTH):
            scratch.misfit[i] += size * (mean - scratch.at_mtd[i] * height(scratch, i)) ** 2
    for i in range(WIDTH):
        misfit = 0.5 * (scatter + scratch.misfit[i]) / out[i] ** 2
        out[i] = -patients * log_sigma(limits, block.noise[i]) - misfit


@borrowing
def move_smooth(
    family: int,
    limits: Limits,
    blocks: Records[Block],
    cohorts: Records[Seen],
    key: int,
    spare: Records[Block],
    scratch: Scratch,
) -> None:
    trial, steps = spare[0], spare[1]
    informed, travel = _anchor(limits, blocks, cohorts), 0.0
    for block in blocks:
        log_likelihoods(family, limits, block, cohorts, scratch, block.log_likelihood)
    for move in range(_MOST_MOVES):
        anchor = smooth.BY_MTD if move % 2 else informed
        for block in blocks:
            smooth.set_free(family, block, anchor, scratch)
        smooth.draw_steps(blocks, subkey(key, -1 - move), steps)
        for index, block in enumerate(blocks):
            own = subkey(key, move * len(blocks) + index)
            smooth.propose(family, block, steps, anchor, own, trial, scratch)
            log_likelihoods(family, limits, trial, cohorts, scratch, trial.log_likelihood)
            _judge(limits, block, own, trial, scratch)
            travel += smooth.travel(own, scratch)
        if travel > _TRAVEL * len(blocks) * WIDTH:
            break


@borrowing
def _anchor(limits: Limits, blocks: Records[Block], cohorts: Records[Seen]) -> float:
    """Where the data know the height best in proportion, but not so high that a core overflows."""
    moment, weight, mtd = 0.0, 1e-300, 0.0
    for cohort in cohorts:
        information = cohort.patients * max(cohort.mean_response, 0.1 * cohort.span) ** 4
        moment, weight = moment + information * cohort.span, weight + information
    for block in blocks:
        mtd += block.mtd[0] / len(blocks)
    return min(max(moment / weight, 0.1 * limits.mtd_low), mtd)


@borrowing
def move_segments(
    family: int,
    limits: Limits,
    blocks: Records[Block],
    cohorts: Records[Seen],
    key: int,
    spare: Records[Block],
    scratch: Scratch,
) -> None:
    trial, top = spare[0], 0.0
    for cohort in cohorts:
        top = max(top, cohort.span)
    for index, block in enumerate(blocks):
        log_likelihoods(family, limits, block, cohorts, scratch, block.log_likelihood)
        for turn in range(len(_SWEEP)):
            own = subkey(key, index * len(_SWEEP) + turn)
            _copy(block, trial, scratch)
            _propose_segments(_SWEEP[turn], top, own, trial, scratch)
            segments.settle(trial)
            if _SWEEP[turn] < _NEW_SLOPES:
                log_likelihoods(family, limits, trial, cohorts, scratch, trial.log_likelihood)
            _judge(limits, block, own, trial, scratch)


@borrowing
def _copy(block: Block, trial: Block, scratch: Scratch) -> None:
    for row in range(SHAPE_ROWS):
        for i in range(WIDTH):
            trial.shape[row, i] = block.shape[row, i]
    for i in range(WIDTH):
        trial.noise[i], trial.log_likelihood[i] = block.noise[i], block.log_likelihood[i]
        scratch.odds[i] = 1.0


@borrowing
def _propose_segments(move: int, top: float, key: int, trial: Block, scratch: Scratch) -> None:
    beyond = move in (_TILT_LAST, _NEW_SLOPES, _NEW_LENGTHS)
    span = top if beyond else top * uniform(key, -3) ** 0.5
    if move < _NOISE:
        segments.shift_knot(move, top, key, trial, scratch)
    elif move == _NOISE:
        for i in range(WIDTH):
            trial.noise[i] += 0.7 * jitter(key, i)
    elif move == _DILATE:
        segments.dilate(key, trial, scratch)
    elif move in (_TILT, _TILT_LAST):
        segments.tilt(span, key, trial)
    elif move in (_REDRAW, _NEW_SLOPES):
        segments.redraw_slopes(span, 1e9 if beyond else span + 0.3 * top, key, trial, scratch)
    else:
        segments.stretch(span, key, trial, scratch)


@borrowing
def _judge(limits: Limits, block: Block, key: int, trial: Block, scratch: Scratch) -> None:
    """Accept or refuse each of a block's proposals. A ratio that is not a number is refused."""
    low, high = limits.mtd_low, limits.mtd_high
    for i in range(WIDTH):
        ratio = scratch.odds[i] * trial.density[i] / block.density[i]
        ratio *= exp(trial.log_likelihood[i] - block.log_likelihood[i])
        possible = inside(trial.mtd[i], low, high) & inside(trial.noise[i], 0.0, 1.0)
        is_taken = possible & (trial.density[i] > 0) & (uniform(key, -4 - i) < ratio)
        scratch.accepted[i] = -1 if is_taken else 0
    for row in range(SHAPE_ROWS):
        _keep(scratch, trial.shape[row], block.shape[row])
    _keep(scratch, trial.noise, block.noise)
    _keep(scratch, trial.mtd, block.mtd)
    _keep(scratch, trial.density, block.density)
    _keep(scratch, trial.log_likelihood, block.log_likelihood)


@borrowing
def _keep(scratch: Scratch, new: Floats, old: Floats) -> None:
    """By bits, since an `if` would become a masked store, which is slow under AVX2."""
    for i in range(WIDTH):
        proposed, present = np.float64(new[i]).view(np.int64), np.float64(old[i]).view(np.int64)
        old[i] = np.int64(present ^ ((proposed ^ present) & scratch.accepted[i])).view(np.float64)
