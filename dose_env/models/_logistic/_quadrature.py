"""Posteriors of logistic regressions on a grid: their update, and their integrals.

A posterior narrows as 1 / √n, but its logarithm stays smooth. So a long trial keeps the log
density on a grid little larger than a short trial's, and interpolates it where the mass is.
"""

import math

import numpy as np

from dose_env.support import Floats, borrowing, exp, fused, inlined, log

#: Up to this many patients a grid resolves the density itself.
SHORT_TRIAL = 45
_LONG_TRIAL = 450

_Six = tuple[float, float, float, float, float, float]


def logit(risk: Floats | float) -> Floats:
    return np.log(risk) - np.log1p(-risk)


def refinement(patients: int) -> float:
    """How much finer than at 450 patients a grid must be."""
    return math.sqrt(max(patients / _LONG_TRIAL, 1))


@borrowing
def add_cohort(
    log_density: Floats,
    intercepts: Floats,
    slopes: Floats,
    covariate: float,
    patients: float,
    dlts: float,
) -> None:
    """Take in a cohort at nodes where logit p = intercept + slope × covariate.

    `dlts` need not be whole: it may be a sum of scores from 0 to 1.
    """
    for node in range(len(log_density)):
        odds = intercepts[node] + slopes[node] * covariate
        linear = dlts * min(odds, 0.0) - (patients - dlts) * max(odds, 0.0)
        log_density[node] += linear - patients * log(1 + exp(-abs(odds)))


@inlined
def peak_of(logs: Floats) -> float:
    """The greatest of numbers that are all below zero.

    It is the one with the least bits, and a minimum of integers vectorises.
    """
    least = np.float64(logs[0]).view(np.int64)
    for node in range(len(logs)):
        least = min(least, np.float64(logs[node]).view(np.int64))
    return np.int64(least).view(np.float64)


@inlined
def window(logs: Floats, least: float) -> tuple[int, int]:
    """The first and last of four or more nodes, beyond which all are below `least`.

    They are (0, 0) if no node reaches it.
    """
    first, last = 0, len(logs) - 1
    while first <= last and logs[first] < least:
        first += 1
    if first > last:
        return 0, 0
    while logs[last] < least:
        last -= 1
    first = min(max(first - 1, 0), len(logs) - 4)
    return first, min(max(last + 1, first + 3), len(logs) - 1)


@borrowing
def densify(
    logs: Floats, first: int, factor: int, rise: float, peak: float, density: Floats
) -> None:
    """Fill `density` with e^(logs − peak), from node `first` on, at `factor` points to a cell.

    Between nodes, `logs` is taken as the quintic through the nearest six. Next to a cliff
    that overshoots, so it may `rise` only so far above the two that it lies between.
    """
    cells = (len(density) - 1) // factor
    if factor == 1:
        nodes = logs[first:]
        for node in range(len(density)):
            density[node] = exp(nodes[node] - peak)
        return
    step, point = 1 / factor, np.uint64(0)  # unsigned, so not checked for a sign
    for cell in range(first, first + cells):
        highest = max(logs[cell], logs[cell + 1]) + rise
        start = min(max(cell - 2, 0), len(logs) - 6)
        quintic, t = _quintic(logs[start : start + 6]), cell - start - 2.5
        for _ in range(factor):
            density[point] = min(_value_at(quintic, t), highest)
            point, t = point + np.uint64(1), t + step
    density[-1] = logs[first + cells]
    for index in range(len(density)):
        density[index] = exp(density[index] - peak)


@fused
def _quintic(values: Floats) -> _Six:
    """The coefficients, from the constant up, of the one through six values at −2.5 to 2.5."""
    a, b, c = values[3] + values[2], values[4] + values[1], values[5] + values[0]
    d, e, f = values[3] - values[2], values[4] - values[1], values[5] - values[0]
    return (
        (150 * a - 25 * b + 3 * c) * (1 / 256),
        (2250 * d - 125 * e + 9 * f) * (1 / 1920),
        (-34 * a + 39 * b - 5 * c) * (1 / 96),
        (-34 * d + 13 * e - f) * (1 / 48),
        (2 * a - 3 * b + c) * (1 / 48),
        (10 * d - 5 * e + f) * (1 / 120),
    )


@fused
def _value_at(c: _Six, t: float) -> float:
    square = t * t
    return c[0] + c[1] * t + square * (c[2] + c[3] * t + square * (c[4] + c[5] * t))


@borrowing
def running_integrals(density: Floats, running: Floats) -> None:
    """The integral up to each node, of the cubic through the nearest four."""
    last = len(density) - 1
    running[0], running[1] = 0.0, _cell_integral(density, 0, 1.0)
    for cell in range(1, last - 1):
        inner, outer = density[cell] + density[cell + 1], density[cell - 1] + density[cell + 2]
        running[cell + 1] = running[cell] + (13 * inner - outer) * (1 / 24)
    running[last] = running[last - 1] + _cell_integral(density, last - 1, 1.0)


@inlined
def integral_to(density: Floats, running: Floats, position: float) -> float:
    """The same up to any position, which counts nodes from zero."""
    last = len(density) - 1
    if position <= 0 or position >= last:
        return 0.0 if position <= 0 else running[last]
    cell = int(position)
    return running[cell] + _cell_integral(density, cell, position - cell)


@inlined
def _cell_integral(density: Floats, cell: int, share: float) -> float:
    """The integral from node `cell` over `share` of the way to the next, by Newton's form."""
    first = min(max(cell - 1, 0), len(density) - 4)
    a, b, c, d = density[first], density[first + 1], density[first + 2], density[first + 3]
    differences = a, b - a, c - 2 * b + a, d - 3 * c + 3 * b - a
    start = float(cell - first)
    return _antiderivative(differences, start + share) - _antiderivative(differences, start)


@inlined
def _antiderivative(differences: tuple[float, float, float, float], t: float) -> float:
    value, first, second, third = differences
    higher = second * (t * (1 / 6) - 0.25) + third * (t - 2) ** 2 * (1 / 24)
    return t * (value + t * (0.5 * first + higher))
