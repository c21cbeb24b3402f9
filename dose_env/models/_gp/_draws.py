"""Curves from the posterior, and the MTDs of their monotone projections.

Draws lie along the last axis, in single precision, so that the processor's vectors fill.
"""

import numpy as np

from dose_env.models._gp._fit import Fit
from dose_env.models._gp._prior import KNOTS, LENGTHS, PADDING, SPANS, Deviates
from dose_env.support import Floats, Ints, kernel, subkey, summing, uniform

_BLOCK = 256  # draws at a time, whose corrections then stay in the nearest cache


def draw_curves(
    slope: float, fit: Fit, deviates: Deviates, size: int, key: int
) -> tuple[np.ndarray, Floats]:
    """Levels, in the first `size` columns, and σ. They are in order of the length scale."""
    lengths, sigmas = _allot(fit.weights, fit.sigmas, size, key)
    first = int(uniform(key, 1) * (deviates.noise.shape[1] - len(sigmas) + 1))
    levels = np.empty((KNOTS, len(sigmas)), np.float32)
    misses = np.empty((fit.readings.shape[1], _BLOCK), np.float32)
    arrays = fit.probes, fit.gains, fit.variances, fit.readings
    _condition(slope, *arrays, *deviates, first, lengths, sigmas, misses, levels)
    return levels, sigmas[:size]


@kernel
def _allot(weights: Floats, nodes: Floats, size: int, key: int) -> tuple[Ints, Floats]:
    """How many draws each length scale has, and each draw's σ, by systematic sampling."""
    counts, sigmas = np.zeros(LENGTHS, np.int64), np.ones(size + PADDING)
    running, offset, cell = weights.cumsum(), uniform(subkey(key, 0), 0), 0
    for draw in range(size):
        while cell < len(running) - 1 and running[cell] * size < draw + offset:
            cell += 1
        counts[cell // len(nodes)] += 1
        sigmas[draw] = nodes[cell % len(nodes)]
    return counts, sigmas


@summing
def _condition(
    slope: float,
    probes: Floats,
    gains: Floats,
    variances: Floats,
    readings: Floats,
    curves: np.ndarray,
    noise: np.ndarray,
    first: int,
    counts: Ints,
    sigmas: Floats,
    misses: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Matheron's rule: correct a curve from the prior by how far its own readings would miss."""
    end = 0
    for length in range(LENGTHS):
        end += counts[length]
        for start in range(end - counts[length], end, _BLOCK):
            size = min(_BLOCK, -((start - end) // PADDING) * PADDING)
            taken, sigma = slice(first + start, first + start + size), sigmas[start:]
            for index in range(len(misses)):
                miss, errors = misses[index, :size], noise[index, taken]
                reading, variance = readings[length, index], variances[length, index]
                for draw in range(size):
                    miss[draw] = reading - sigma[draw] * errors[draw]
                for knot in range(KNOTS):
                    if probes[length, index, knot]:
                        _add_row(miss, -probes[length, index, knot], curves[length, knot, taken])
                for draw in range(size):
                    miss[draw] /= np.float32(variance + sigma[draw] ** 2)
            for knot in range(KNOTS):
                level, curve = levels[knot, start : start + size], curves[length, knot, taken]
                line = np.float32(slope * SPANS[knot])
                for draw in range(size):
                    level[draw] = line + curve[draw]
                _add_rows(level, gains[length, :, knot], misses)


@summing
def _add_row(total: np.ndarray, factor: float, row: np.ndarray) -> None:
    single = np.float32(factor)
    for draw in range(len(total)):
        total[draw] += single * row[draw]


@summing
def _add_rows(total: np.ndarray, factors: Floats, rows: np.ndarray) -> None:
    """Four at a time, because loading and storing the total costs more than the arithmetic."""
    whole = len(factors) // 4 * 4
    for k in range(0, whole, 4):
        a, b = np.float32(factors[k]), np.float32(factors[k + 1])
        c, d = np.float32(factors[k + 2]), np.float32(factors[k + 3])
        for draw in range(len(total)):
            pair = a * rows[k, draw] + b * rows[k + 1, draw]
            total[draw] += pair + c * rows[k + 2, draw] + d * rows[k + 3, draw]
    for k in range(whole, len(factors)):
        _add_row(total, factors[k], rows[k])


@kernel
def project(levels: np.ndarray, limits: np.ndarray) -> Floats:
    """The span up to which each curve's isotonic projection is at most its limit.

    No projection is needed: that span is where the running integral of (curve − limit) is least,
    which is at an end or where the curve rises through its limit.
    """
    size = len(limits)
    totals, least = np.zeros(size, levels.dtype), np.zeros(size, levels.dtype)
    places = np.zeros(size, levels.dtype)
    for knot in range(KNOTS - 1):
        _project_step(
            np.float32(knot), levels[knot], levels[knot + 1], limits, totals, least, places
        )
    return np.where(totals < least, 1.0, places.astype(np.float64) / (KNOTS - 1))


@summing
def _project_step(
    knot: np.float32,
    lefts: np.ndarray,
    rights: np.ndarray,
    limits: np.ndarray,
    totals: np.ndarray,
    least: np.ndarray,
    places: np.ndarray,
) -> None:
    for draw in range(len(limits)):
        left, right = lefts[draw] - limits[draw], rights[draw] - limits[draw]
        share, lowest, place = left / (left - right), least[draw], places[draw]
        total = totals[draw]
        dip = total + left * share
        better = (left <= 0) & (right > 0) & (dip <= lowest)
        least[draw] = dip if better else lowest
        places[draw] = knot + share if better else place
        totals[draw] = total + left + right
