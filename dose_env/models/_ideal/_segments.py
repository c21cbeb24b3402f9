"""Particles of the kinked and terraced families, which differ only in their chance of flats.

Densities are in the segments' lengths and in the logs of the slopes that are not zero.
"""

import math

import numpy as np

from dose_env.models._ideal._blocks import WIDTH, Block, Scratch, factor_of, jitter
from dose_env.models._random_curves import (
    FLAT_CHANCE,
    KINKED,
    LENGTHS,
    SEGMENTS,
    SHAPE_SIZE,
    SLOPES,
)
from dose_env.support import Floats, exp, inlined, log, summing, uniform

# The first rows of a shape are the slopes. From LENGTH on come the lengths of all but the last.
LENGTH, KNOTS = SEGMENTS, SEGMENTS - 1

_LOG_SLOPES = math.log(SLOPES[1] / SLOPES[0])

# A terraced curve's flats are as if all five were drawn, and one at the MTD were then refused.
_TERRACED_ODDS = 1 / (1 - FLAT_CHANCE)


def from_shapes(shapes: Floats, mtds: Floats) -> Floats:
    ends, slopes = shapes[:, 1::2].T, shapes[:, 2::2].T
    rise = (slopes * np.diff(np.minimum(ends, 1), axis=0, prepend=0)).sum(axis=0)
    return np.vstack([slopes / (rise * mtds), np.diff(ends[:KNOTS], axis=0, prepend=0) * mtds])


def to_shapes(rows: Floats, mtds: Floats) -> Floats:
    shapes = np.full((len(mtds), SHAPE_SIZE), math.inf)
    shapes[:, 0], shapes[:, 2::2] = KINKED, rows[:SEGMENTS].T
    shapes[:, 1:-2:2] = (rows[LENGTH:].cumsum(axis=0) / mtds).T
    return shapes


@summing
def heights(block: Block, span: float, scratch: Scratch) -> None:
    for i in range(WIDTH):
        height, left = 0.0, span
        for k in range(KNOTS):
            part = min(left, block.shape[LENGTH + k, i])
            height += block.shape[k, i] * part
            left -= part
        scratch.heights[i] = height + block.shape[KNOTS, i] * left


@summing
def settle(block: Block) -> None:
    """Find each MTD, and the prior's density.

    That is the scenario's density, carried over to the dose axis, times how far the MTD moves with
    the log of a height: one over the slope there.
    """
    for i in range(WIDTH):
        start, height, shortest, longest = 0.0, 0.0, math.inf, 0.0
        base, foot, slope = 0.0, 0.0, block.shape[0, i]  # of the segment that holds the MTD
        for k in range(KNOTS):
            length, following = block.shape[LENGTH + k, i], block.shape[k + 1, i]
            start += length
            height += length * block.shape[k, i]
            shortest, longest = min(shortest, length), max(longest, length)
            base = start if height < 1 else base
            foot = height if height < 1 else foot
            slope = following if height < 1 else slope
        block.mtd[i] = mtd = base + (1 - foot) / slope
        possible = (shortest >= LENGTHS[0] * mtd) & (longest <= LENGTHS[1] * mtd) & (slope > 0)
        block.density[i] = 1 / (slope * mtd**KNOTS) if possible else 0.0
    for i in range(WIDTH):
        block.density[i] *= _slope_density(block, i)


@inlined
def _slope_density(block: Block, i: int) -> float:
    """The slopes are the scenario's times an unknown factor, which is integrated out."""
    least, most, terraced, each = math.inf, 0.0, _TERRACED_ODDS, 1.0
    kinked, possible = 1.0, True
    for k in range(SEGMENTS):
        slope = block.shape[k, i]
        least, most = min(least, slope if slope else math.inf), max(most, slope)
        terraced *= 1 - FLAT_CHANCE if slope else FLAT_CHANCE
        kinked = kinked if slope else 0.0
        each *= 1 / _LOG_SLOPES if slope else 1.0
        possible &= slope >= 0
    room = _LOG_SLOPES - log(most / least)
    return (kinked + terraced) * each * room if possible & (room > 0) else 0.0


@summing
def redraw_slopes(low: float, high: float, key: int, trial: Block, scratch: Scratch) -> None:
    """Draw the slopes of the segments that start between two spans, given the other slopes."""
    for i in range(WIDTH):
        scratch.odds[i] = _slope_density(trial, i)
    for i in range(WIDTH):
        least, most, kinked, terraced, start = math.inf, 0.0, 1.0, _TERRACED_ODDS, 0.0
        for k in range(SEGMENTS):
            slope, kept = trial.shape[k, i], (start <= low) | (start > high)
            least = min(least, slope if kept & (slope > 0) else math.inf)
            most = max(most, slope if kept else 0.0)
            terraced *= (1 - FLAT_CHANCE if slope else FLAT_CHANCE) if kept else 1.0
            kinked = 0.0 if kept & (slope == 0) else kinked
            start += trial.shape[LENGTH + min(k, KNOTS - 1), i]
        highest, lowest = log(least), log(most) - _LOG_SLOPES
        scratch.log_least[i] = lowest + (highest - lowest) * uniform(key, i)
        is_terraced = uniform(key, WIDTH + i) * (kinked + terraced) < terraced
        scratch.flat_chance[i] = FLAT_CHANCE if is_terraced else 0.0
        scratch.odds[i] = scratch.odds[i] if most > 0 else 0.0
        scratch.starts[i] = 0.0
    for k in range(1, SEGMENTS):
        for i in range(WIDTH):
            scratch.starts[i] = start = scratch.starts[i] + trial.shape[LENGTH + k - 1, i]
            chance, old = scratch.flat_chance[i], trial.shape[k, i]
            place = (uniform(key, (2 + k) * WIDTH + i) - chance) / (1 - chance)
            slope = exp(scratch.log_least[i] + _LOG_SLOPES * place)
            slope = slope if place > 0 else 0.0
            trial.shape[k, i] = slope if (low < start) & (start <= high) else old
    for i in range(WIDTH):
        scratch.odds[i] /= _slope_density(trial, i)


@summing
def tilt(span: float, key: int, trial: Block) -> None:
    """Change the slope at a span. What comes after rises or falls with it."""
    for i in range(WIDTH):
        factor, start = factor_of(0.6 * jitter(key, i)), 0.0
        for k in range(KNOTS):
            end = start + trial.shape[LENGTH + k, i]
            trial.shape[k, i] *= factor if (start <= span) & (span < end) else 1.0
            start = end
        trial.shape[KNOTS, i] *= factor if start <= span else 1.0


@summing
def stretch(span: float, key: int, trial: Block, scratch: Scratch) -> None:
    """Change the lengths of the segments that end after a span, and keep them ending there."""
    for i in range(WIDTH):
        old_end = new_end = 0.0
        odds, common = 1.0, 0.4 * jitter(key, i)
        for k in range(KNOTS):
            length = trial.shape[LENGTH + k, i]
            factor = factor_of(common + 0.4 * (uniform(key, (1 + k) * WIDTH + i) - 0.5))
            old_end += length
            factor = factor if old_end > span else 1.0
            new_end += length * factor
            odds *= factor if (old_end > span) == (new_end > span) else 0.0
            trial.shape[LENGTH + k, i] = length * factor
        scratch.odds[i] = odds


@summing
def dilate(key: int, trial: Block, scratch: Scratch) -> None:
    """Move the MTD, and the whole shape with it."""
    for i in range(WIDTH):
        factor = factor_of(0.3 * jitter(key, i))
        for k in range(SEGMENTS):
            trial.shape[k, i] *= 1 / factor
        for k in range(KNOTS):
            trial.shape[LENGTH + k, i] *= factor
        scratch.odds[i] = factor**KNOTS


@summing
def shift_knot(k: int, pivot: float, key: int, trial: Block, scratch: Scratch) -> None:
    """Move one knot: up or down, or along the line on either side. The other knots stay.

    The last segment has no end, so it turns about its point at the span `pivot`.
    """
    for i in range(WIDTH):
        end = 0.0
        for j in range(KNOTS):
            end += trial.shape[LENGTH + j, i]
        scratch.after[i] = pivot - end
    if k + 1 < KNOTS:
        for i in range(WIDTH):
            scratch.after[i] = trial.shape[LENGTH + k + 1, i]
    for i in range(WIDTH):
        left, right = trial.shape[k, i], trial.shape[k + 1, i]
        before, after = trial.shape[LENGTH + k, i], scratch.after[i]
        step, way = 0.5 * jitter(key, i), 3 * uniform(key, WIDTH + i)
        across = step * (before + after) if way < 2 else 0.0
        up = across * (left if way < 1 else right) if way < 2 else 0.3 * step
        # A flat segment stays flat, and one that the knot moves along keeps its slope.
        turns_left, turns_right = (left > 0) & (way >= 1), (right > 0) & ((way < 1) | (way >= 2))
        new_left, new_right = left * before + up, right * after - up
        odds = left * before / new_left if turns_left else 1.0
        odds *= right * after / new_right if turns_right else 1.0
        trial.shape[k, i] = new_left / (before + across) if turns_left else left
        trial.shape[k + 1, i] = new_right / (after - across) if turns_right else right
        trial.shape[LENGTH + k, i], scratch.after[i] = before + across, after - across
        scratch.odds[i] = odds if (after > 0) & (after > across) else 0.0
    if k + 1 < KNOTS:
        for i in range(WIDTH):
            trial.shape[LENGTH + k + 1, i] = scratch.after[i]
