"""iBART given the shapes of its trees: a Gaussian process, whose leaves integrate out.

The covariance of two cells is the number of trees in which they share a leaf.
"""

import math

import numpy as np

from dose_env.models._trees._cells import (
    CELLS,
    Evidence,
    acceptable_cells,
    draw_shape,
    split_chances,
)
from dose_env.support import Cursor, Floats, Ints, borrowing, inlined, kernel, summing

SPLIT_CHANCES = split_chances(0.95, 2)

# Each forest comes with this many prior curves, and each of those gives two mirrored draws.
CURVES_PER_FOREST = 4
DRAWS_PER_FOREST = 2 * CURVES_PER_FOREST


@kernel
def draw_forest(cursor: Cursor, edges: np.ndarray) -> None:
    """Fill each row of `edges` with a tree's, which end at the first that equals `CELLS`."""
    depths = np.empty(CELLS + 1, np.int64)
    for tree in edges:
        draw_shape(cursor, SPLIT_CHANCES, tree, depths)


@kernel
def describe_forest(
    rng: np.random.Generator, edges: Ints, covariance: np.ndarray, curves: np.ndarray
) -> None:
    """Fill in a forest's covariance, if it has room for one, and some curves from its prior."""
    steps = np.zeros((len(curves), CELLS + 1))
    leaves = np.zeros((len(covariance), CELLS + 1), np.int32)  # by first cell and end
    for tree in edges:
        k = 0
        while tree[k] < CELLS:
            if len(covariance):
                leaves[tree[k], tree[k + 1]] += 1
            for index in range(len(curves)):
                value = rng.standard_normal()
                steps[index, tree[k]] += value
                steps[index, tree[k + 1]] -= value
            k += 1
    for index in range(len(curves)):
        curves[index] = np.cumsum(steps[index, :CELLS])
    # Cells i ≤ j share the leaves that begin by i and end after j.
    begun = np.zeros(CELLS + 1, np.int32)
    for i in range(len(covariance)):
        begun += leaves[i]
        shared = 0
        for j in range(CELLS - 1, i - 1, -1):
            shared += begun[j + 1]
            covariance[i, j] = covariance[j, i] = shared


@summing
def log_likelihood(factor: Floats, evidence: Evidence, sigma: float, solved: Floats) -> float:
    """The log density of the data and of log σ, given the covariance of the cells with data.

    That covariance comes in the lower triangle of `factor`. It leaves as the Cholesky factor of
    the cell means' covariance, with its diagonal inverted, and `solved` as the means solved by it.
    """
    size, total, determinant = len(solved), 0.0, 1.0
    for i in range(size):
        for j in range(i):
            rest = factor[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = rest * factor[j, j]
        pivot, rest = factor[i, i] + sigma**2 / evidence.counts[i], evidence.means[i]
        for k in range(i):
            pivot -= factor[i, k] ** 2
            rest -= factor[i, k] * solved[k]
        factor[i, i] = 1 / math.sqrt(max(pivot, 1e-12))
        solved[i] = rest * factor[i, i]
        total -= 0.5 * solved[i] ** 2
        determinant *= factor[i, i]
        if i % 8 == 7 or i == size - 1:  # often enough to stay in range
            total, determinant = total + math.log(determinant), 1.0
    return total + log_noise_density(evidence, sigma)


@inlined
def log_noise_density(evidence: Evidence, sigma: float) -> float:
    """The prior of log σ, times the likelihood of the scatter within cells."""
    degrees = evidence.degrees - len(evidence.cells)
    return -degrees * math.log(sigma) - evidence.scatter / (2 * sigma**2)


@kernel
def condition(
    rng: np.random.Generator,
    evidence: Evidence,
    covariances: np.ndarray,
    curves: np.ndarray,
    forests: Ints,
    sigmas: Floats,
) -> tuple[Floats, np.ndarray, Ints]:
    """For each of `forests`, with its σ: the log likelihood, posterior curves and their MTDs.

    A prior curve becomes a posterior one by adding the regression on its misfit (Matheron's rule).
    """
    cells, size, draws = evidence.cells, len(evidence.cells), len(forests) * DRAWS_PER_FOREST
    likelihoods, mtds = np.empty(len(forests)), np.empty(draws, np.int64)
    levels = np.empty((draws, CELLS), np.float32)
    factor, misfits = np.empty((size, size)), np.empty((CURVES_PER_FOREST + 1, size))
    rows, mean = np.empty((size, CELLS), np.float32), np.empty(CELLS, np.float32)
    deviation = np.empty(CELLS, np.float32)
    for index, forest in enumerate(forests):
        sigma, prior = sigmas[index], curves[forest]
        for i in range(size):
            for cell in range(CELLS):
                rows[i, cell] = covariances[forest, np.uint64(cells[i]), cell]
            for j in range(i + 1):
                factor[i, j] = rows[i, cells[j]]
            for k in range(CURVES_PER_FOREST):
                noise = sigma / math.sqrt(evidence.counts[i]) * rng.standard_normal()
                misfits[k, i] = noise - prior[k, cells[i]]
        likelihoods[index] = log_likelihood(factor, evidence, sigma, misfits[-1])
        _solve(factor, misfits)

        mean[:] = 0
        _add_regression(rows, misfits[-1], mean)
        limit = evidence.threshold - sigma * evidence.risk_quantile
        for k in range(CURVES_PER_FOREST):
            for cell in range(CELLS):
                deviation[cell] = prior[k, cell]
            _add_regression(rows, misfits[k], deviation)
            for mirror in range(2):
                draw, sign = index * DRAWS_PER_FOREST + 2 * k + mirror, np.float32(1 - 2 * mirror)
                for cell in range(CELLS):
                    levels[draw, cell] = mean[cell] + sign * deviation[cell]
                mtds[draw] = acceptable_cells(levels[draw], limit)
    return likelihoods, levels, mtds


@borrowing
def _solve(factor: Floats, sides: Floats) -> None:
    """Solve by the whole covariance in place. The last side has been solved forward already."""
    size = len(factor)
    for i in range(size):
        for side in range(len(sides) - 1):
            rest = sides[side, i]
            for k in range(i):
                rest -= factor[i, k] * sides[side, k]
            sides[side, i] = rest * factor[i, i]
    for i in range(size - 1, -1, -1):
        for side in range(len(sides)):
            sides[side, i] = value = sides[side, i] * factor[i, i]
            for k in range(i):
                sides[side, k] -= factor[i, k] * value


@borrowing
def _add_regression(rows: np.ndarray, coefficients: Floats, out: np.ndarray) -> None:
    for i in range(len(rows)):
        coefficient = np.float32(coefficients[i])
        for cell in range(CELLS):
            out[cell] += coefficient * rows[i, cell]
