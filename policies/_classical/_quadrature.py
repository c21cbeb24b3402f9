"""Posteriors of logistic regressions on a grid, for the Bayesian binary designs."""

import math
from collections.abc import Callable

import numpy as np

from dose_env.engine import TrialBatch
from dose_env.support import Floats, Records, exp, inlined, kernel, log
from dose_env.trial import Rules, is_dlt


def logit(risk: Floats | float) -> Floats:
    return np.log(risk) - np.log1p(-risk)


def refinement(batch: TrialBatch) -> float:
    """How much finer than at 45 patients a grid must be: a posterior narrows as 1 / √n."""
    return math.sqrt(max(batch.dose_log.shape[1] / 45, 1))


def for_each_tally(batch: TrialBatch, solve: Callable[[Floats], float]) -> Floats:
    """`solve`'s answer in each lane that goes on from a first cohort, and zero in the others.

    A tally has a row for each dose given: the dose, its patients and its DLTs. Binary outcomes
    make many trials alike, and each distinct tally is solved once.
    """
    statuses, answers = batch.statuses, np.zeros(len(batch))
    solved: dict[bytes, float] = {}
    for lane in np.flatnonzero(~statuses["done"] & (statuses["n"] > 0)).tolist():
        n = statuses["n"][lane]
        tally = _tally(batch.design.rules, batch.dose_log[lane, :n], batch.response_log[lane, :n])
        if (key := tally.tobytes()) not in solved:
            solved[key] = solve(tally)
        answers[lane] = solved[key]
    return answers


@kernel
def _tally(packed: Records[Rules], doses: Floats, responses: Floats) -> Floats:
    rows, count = np.zeros((len(doses), 3)), 0
    for patient in np.argsort(doses):
        count += count == 0 or rows[count - 1, 0] != doses[patient]
        rows[count - 1, 0] = doses[patient]
        rows[count - 1, 1] += 1
        rows[count - 1, 2] += is_dlt(packed[0], responses[patient])
    return rows[:count]


@kernel
def posterior(
    log_prior: Floats, intercepts: Floats, slopes: Floats, covariates: Floats, tally: Floats
) -> Floats:
    """The density at each node, up to a factor, where logit p = intercept + slope × covariate."""
    density = log_prior.copy()
    for row, covariate in enumerate(covariates):
        patients, dlts = tally[row, 1], tally[row, 2]
        for node in range(len(density)):
            logit = intercepts[node] + slopes[node] * covariate
            density[node] += dlts * logit - patients * (max(logit, 0) + log(1 + exp(-abs(logit))))
    peak = density.max()
    for node in range(len(density)):
        density[node] = exp(density[node] - peak)
    return density


@kernel
def integrals_to(densities: Floats, positions: Floats) -> Floats:
    """The integral of each row of `densities` up to each position in that row of `positions`.

    Positions count nodes from zero. The density is taken as the cubic through the nearest four.
    """
    out, last = np.empty(positions.shape), densities.shape[1] - 1
    running = np.zeros(last + 1)
    for row, density in enumerate(densities):
        for cell in range(last):
            running[cell + 1] = running[cell] + _cell_integral(density, cell, 1.0)
        for k in range(positions.shape[1]):
            position = min(max(positions[row, k], 0.0), last)
            cell = min(int(position), last - 1)
            out[row, k] = running[cell] + _cell_integral(density, cell, position - cell)
    return out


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
