"""Plain backfitting samplers for iBART and mBART, which share no code with the fast ones.

Every tree is held in full, stumps too, and is offered replacements from a large pool of trees
drawn by the paper's recursion. They are for the default protocol and prior.
"""

import functools
import random

import numba
import numpy as np
from scipy import optimize, stats

TREES, CELLS, POOL = 200, 101, 400_000
NOISE_SCALE = 0.2**2 * stats.chi2.ppf(0.1, 3)
TAU = np.sqrt(1.467 / TREES)
GRID = -3 * TAU + 6 * TAU * np.arange(1, 51) / 51
GRID_MASS = stats.norm.pdf(GRID / TAU) / stats.norm.pdf(GRID / TAU).sum()


def leaf_widths(rng, base, power, cells=CELLS, depth=0):
    if cells == 1 or rng.random() >= base * (1 + depth) ** -power:
        return [cells]
    left = rng.randint(1, cells - 1)
    return [w for n in (left, cells - left) for w in leaf_widths(rng, base, power, n, depth + 1)]


@functools.cache
def prior_pool(model):
    """For each tree, the leaf of each cell; and for mBART each cell's place on the grid."""
    rng, leaves, points = random.Random(0), [], []
    cumulative = GRID_MASS.cumsum().tolist()
    while len(leaves) < POOL:
        widths = leaf_widths(rng, *((0.95, 2) if model == "ibart" else (0.25, 0.8)))
        values = rng.choices(range(50), cum_weights=cumulative, k=len(widths))
        if model == "ibart" or values == sorted(values):
            leaves.append(b"".join(bytes([k]) * width for k, width in enumerate(widths)))
            points.append(
                b"".join(bytes([v]) * width for v, width in zip(values, widths, strict=True))
            )
    return [
        np.frombuffer(b"".join(rows), np.uint8).reshape(POOL, CELLS) for rows in (leaves, points)
    ]


def slow_mtd_cdf(model, doses, responses, sweeps, seed=0):
    """P(MTD ≤ 5 + 75 j / 101), for j from 0 to 101."""
    cells, index = np.unique(((np.asarray(doses) - 5) / 75 * 101).astype(int), return_inverse=True)
    counts = np.bincount(index).astype(float)
    means = np.bincount(index, responses) / counts
    scatter = NOISE_SCALE + ((responses - means[index]) ** 2).sum()
    sampler = _ibart if model == "ibart" else _mbart
    curves, sigmas = sampler(*prior_pool(model), cells, counts, means - 2, scatter, sweeps, seed)
    kept = slice(len(sigmas) // 10, None)
    monotone = np.array([optimize.isotonic_regression(2 + curve).x for curve in curves[kept]])
    acceptable = (stats.norm.sf(3, monotone, sigmas[kept, None]) <= 0.1).sum(axis=1)
    return np.bincount(acceptable, minlength=CELLS + 1).cumsum() / len(acceptable)


@numba.njit
def _draw_variance(counts, residuals, scatter):
    return (scatter + (counts * residuals**2).sum()) / np.random.chisquare(counts.sum() + 3)  # noqa: NPY002


@numba.njit(_nrt=False)
def _leaf_sums(leaves, cells, counts, residuals, variance, sums):
    """Each leaf's precision and weighted sum; and the log of the integrated likelihood."""
    size, total = leaves[-1] + 1, 0.0
    for leaf in range(size):
        sums[leaf, 0], sums[leaf, 1] = TREES, 0.0
    for k, cell in enumerate(cells):
        sums[leaves[cell], 0] += counts[k] / variance
        sums[leaves[cell], 1] += counts[k] * residuals[k] / variance
    for leaf in range(size):
        total += 0.5 * (sums[leaf, 1] ** 2 / sums[leaf, 0] - np.log(sums[leaf, 0] / TREES))
    return total


@numba.njit
def _ibart(pool, _, cells, counts, means, scatter, sweeps, seed):
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    shapes, values, sums = np.arange(TREES), np.zeros((TREES, CELLS)), np.zeros((CELLS, 2))
    residuals, variance = means.copy(), 0.04
    curves, sigmas = np.zeros((sweeps // 4, CELLS)), np.zeros(sweeps // 4)
    for sweep in range(sweeps):
        for tree in range(TREES):
            old, offer = pool[shapes[tree]], int(random.random() * POOL)
            for k, cell in enumerate(cells):
                residuals[k] += values[tree, old[cell]]
            gain = _leaf_sums(pool[offer], cells, counts, residuals, variance, sums)
            gain -= _leaf_sums(old, cells, counts, residuals, variance, sums)
            if random.random() < np.exp(gain):
                shapes[tree] = offer
                _leaf_sums(pool[offer], cells, counts, residuals, variance, sums)
            leaves = pool[shapes[tree]]
            for leaf in range(leaves[-1] + 1):
                values[tree, leaf] = random.gauss(
                    sums[leaf, 1] / sums[leaf, 0], sums[leaf, 0] ** -0.5
                )
            for k, cell in enumerate(cells):
                residuals[k] -= values[tree, leaves[cell]]
        variance = _draw_variance(counts, residuals, scatter)
        if sweep % 4 == 3:
            sigmas[sweep // 4] = np.sqrt(variance)
            for tree in range(TREES):
                for cell in range(CELLS):
                    curves[sweep // 4, cell] += values[tree, pool[shapes[tree], cell]]
    return curves, sigmas


@numba.njit
def _mbart(_, pool, cells, counts, means, scatter, sweeps, seed):
    """Swaps two trees at a time as well as one, which lets height pass between them."""
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    values = GRID[pool[:, cells].ravel()].reshape(POOL, len(cells))
    forest, variance = np.arange(TREES), 1.0
    residuals, change = means - values[forest].sum(axis=0), np.zeros(len(cells))
    curves, sigmas = np.zeros((sweeps // 40, CELLS)), np.zeros(sweeps // 40)
    for sweep in range(sweeps):
        for tree in range(TREES):
            other = (tree + 1 + int(random.random() * (TREES - 1))) % TREES
            offer = int(random.random() * POOL)
            second = int(random.random() * POOL) if sweep % 2 else forest[other]
            loss = 0.0
            for k in range(len(cells)):
                change[k] = values[offer, k] - values[forest[tree], k]
                change[k] += values[second, k] - values[forest[other], k]
                loss += counts[k] * change[k] * (change[k] - 2 * residuals[k]) / (2 * variance)
            if random.random() < np.exp(-loss):
                forest[tree], forest[other] = offer, second
                for k in range(len(cells)):
                    residuals[k] -= change[k]
        variance = _draw_variance(counts, residuals, scatter)
        if sweep % 40 == 39:
            sigmas[sweep // 40] = np.sqrt(variance)
            for tree in forest:
                for cell in range(CELLS):
                    curves[sweep // 40, cell] += GRID[pool[tree, cell]]
    return curves, sigmas
