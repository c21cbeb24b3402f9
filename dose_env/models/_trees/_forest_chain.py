"""A Markov chain over iBART's tree shapes, for data that forests from the prior fit too badly.

The leaves stay integrated out, so the chain does not slow down when the noise is small.
"""

import math

import numpy as np

from dose_env.models._trees._cells import CELLS, Evidence, draw_shape
from dose_env.models._trees._forests import (
    CURVES_PER_FOREST,
    SPLIT_CHANCES,
    describe_forest,
    draw_forest,
    log_likelihood,
)
from dose_env.support import Cursor, Floats, Ints, inlined, kernel, next_uniform

_MOVES_PER_SIGMA, _BURN_IN_SWEEPS, _QUICK_SIZE = 10, 20, 20


@kernel
def run_chain(
    rng: np.random.Generator,
    cursor: Cursor,
    evidence: Evidence,
    trees: int,
    sigma: float,
    count: int,
) -> tuple[np.ndarray, np.ndarray, Floats]:
    """`count` forests from the posterior: covariances, prior curves and σ.

    A move offers a tree from the prior in place of one of the forest's.
    """
    cells, size = evidence.cells, len(evidence.cells)
    covariances = np.empty((count, CELLS, CELLS), np.uint16)
    curves, sigmas = np.empty((count, CURVES_PER_FOREST, CELLS), np.float32), np.empty(count)
    edges = np.empty((trees, CELLS + 1), np.int64)
    offer, depths = np.empty(CELLS + 1, np.int64), np.empty(CELLS + 1, np.int64)
    leaf_of, offered = np.empty((trees, size), np.int64), np.empty(size, np.int64)
    shared, factor, solved = np.zeros((size, size)), np.empty((size, size)), np.empty(size)

    draw_forest(cursor, edges)
    for tree in range(trees):
        _find_leaves(edges[tree], cells, leaf_of[tree])
        _swap(shared, np.arange(size), leaf_of[tree], shared)
        shared += np.eye(size)
    current = log_likelihood(shared.copy(), evidence, sigma, solved)

    # A move costs the cube of the cells with data, so with many of those there are fewer moves.
    stride = max(int(trees * min((_QUICK_SIZE / size) ** 2, 0.5)), 1)
    burn_in = max(count * stride // 4, _BURN_IN_SWEEPS * trees)
    for move in range(-burn_in, count * stride):
        tree = move % trees
        leaves = draw_shape(cursor, SPLIT_CHANCES, offer, depths)
        _find_leaves(offer, cells, offered)
        trial = current
        if _swap(shared, leaf_of[tree], offered, factor):
            trial = log_likelihood(factor, evidence, sigma, solved)
        if next_uniform(cursor) < math.exp(trial - current):
            _swap(shared, leaf_of[tree], offered, shared)
            current = trial
            for k in range(size):
                leaf_of[tree, k] = offered[k]
            for k in range(leaves + 1):
                edges[tree, k] = offer[k]

        if move % _MOVES_PER_SIGMA == 0:
            # Some long steps, as σ may have one mode that fits the data and one that does not.
            step = 1.0 if next_uniform(cursor) < 0.2 else 1.5 / math.sqrt(evidence.degrees)
            other = sigma * math.exp(step * rng.standard_normal())
            trial = log_likelihood(shared.copy(), evidence, other, solved)
            if next_uniform(cursor) < math.exp(trial - current):
                sigma, current = other, trial
        if move >= 0 and move % stride == 0:
            describe_forest(rng, edges, covariances[move // stride], curves[move // stride])
            sigmas[move // stride] = sigma
    return covariances, curves, sigmas


@inlined
def _find_leaves(edges: Ints, cells: Ints, out: Ints) -> None:
    """Label each cell with the first of `cells` that shares its leaf."""
    leaf = first = 0
    for k in range(len(cells)):
        while edges[leaf + 1] <= cells[k]:
            leaf, first = leaf + 1, k
        out[k] = first


@inlined
def _swap(shared: Floats, old: Ints, new: Ints, out: Floats) -> bool:
    """The lower triangle of the covariance with one tree changed; and whether it differs."""
    differs = False
    for i in range(len(old)):
        differs |= old[i] != new[i]
        for j in range(i + 1):
            out[i, j] = shared[i, j] + (j >= new[i]) - (j >= old[i])
    return differs
