"""A Markov chain for mBART's posterior.

Most trees are stumps, which matter only through their total. That total is taken as normal and
integrated out, so the chain holds just the two dozen trees that rise. It turns a stump into such a
tree or back, shifts a cut, lifts a leaf, or trades height between two nearby cuts. Each move
changes a run or two of cells by one amount, which prefix sums price in constant time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dose_env.models._trees._cells import CELLS, Evidence, acceptable_cells
from dose_env.models._trees._monotone_trees import (
    LEAF_STEP,
    LEAF_VALUES,
    LEAF_VARIANCE,
    SPLIT_CHANCES,
    TREE,
    Tree,
    add_steps,
    copy_tree,
    lift,
    lift_chance,
    orderings,
    propose_rising_tree,
    shape_chance,
)
from dose_env.support import (
    Cursor,
    Floats,
    Ints,
    Record,
    Records,
    borrowing,
    inlined,
    kernel,
    log,
    next_below,
    next_uniform,
)

# Between two draws, the chain makes this many rounds of moves for every 200 trees.
_ROUNDS = 40
_NEAR, _PARTNER_TRIES = 8, 6
_SPLIT_ODDS = SPLIT_CHANCES[0] / (1 - SPLIT_CHANCES[0])


class _Totals(Record):
    trees: int
    rising: int
    precision: float  # 1 / σ²
    level: float  # the second answer of `_level`


_TOTALS = _Totals.dtype


class _Chain(NamedTuple):
    totals: _Totals
    forest: Records[Tree]  # the rising trees come first
    rank: Ints  # for each edge, how many cells with data lie before it
    counts: Floats  # prefix sums over those cells, of the patients
    residuals: Floats  # and of their residuals, which leave out the stumps


@kernel
def run_chain(
    rng: np.random.Generator, cursor: Cursor, evidence: Evidence, trees: int, draws: int
) -> tuple[np.ndarray, Floats, Ints]:
    """Curves, σ and MTDs from the posterior. The chain starts afresh from a flat curve."""
    size = len(evidence.cells)
    counts, residuals = np.zeros(size + 1), np.zeros(size + 1)
    for k in range(size):
        counts[k + 1] = counts[k] + evidence.counts[k]
        residuals[k + 1] = residuals[k] + evidence.counts[k] * evidence.means[k]
    totals: Any = np.zeros(1, _TOTALS)
    forest: Any = np.empty(trees, TREE)
    rank = np.searchsorted(evidence.cells, np.arange(CELLS + 1))
    chain = _Chain(totals[0], forest, rank, counts, residuals)
    chain.totals.trees, chain.totals.precision = trees, evidence.degrees / evidence.scatter

    levels, curve = np.empty((draws, CELLS), np.float32), np.empty(CELLS)
    sigmas, mtds = np.empty(draws), np.empty(draws, np.int64)
    for draw in range(-max(draws // 8, 50), draws):
        _move(cursor, chain, max(_ROUNDS * trees // 200, 8))
        _draw_curve(chain, rng.standard_normal(), curve)
        squares = evidence.scatter
        for k in range(size):
            squares += evidence.counts[k] * (evidence.means[k] - curve[evidence.cells[k]]) ** 2
        totals[0].precision = rng.chisquare(evidence.degrees) / squares
        if draw >= 0:
            sigmas[draw] = sigma = 1 / math.sqrt(totals[0].precision)
            mtds[draw] = acceptable_cells(
                curve, evidence.threshold - sigma * evidence.risk_quantile
            )
            for cell in range(CELLS):
                levels[draw, cell] = curve[cell]
    return levels, sigmas, mtds


@borrowing
def _move(cursor: Cursor, chain: _Chain, rounds: int) -> None:
    chain.totals.level = _level(chain, chain.totals.rising)[1]
    for turn in range(rounds):
        if next_uniform(cursor) < 0.5:
            _birth(cursor, chain)
        elif chain.totals.rising:
            _death(cursor, chain)
        if chain.totals.rising:
            for _ in range(3):  # the cheapest move, and the one that mixes the MTD best
                _shift_cut(cursor, chain)
            if turn % 4:
                _lift_leaf(cursor, chain)
            else:
                _trade_height(cursor, chain)


@inlined
def _level(chain: _Chain, rising: int) -> tuple[float, float]:
    """The prior and posterior variance of the stumps' total, in units of σ²."""
    prior = (chain.totals.trees - rising) * LEAF_VARIANCE * chain.totals.precision
    return prior, prior / (1 + prior * chain.counts[-1])


@inlined
def _draw_curve(chain: _Chain, score: float, curve: Floats) -> None:
    _, share = _level(chain, chain.totals.rising)
    curve[:] = 0.0
    curve[0] = share * chain.residuals[-1]
    curve[0] += math.sqrt(share / chain.totals.precision) * score
    for index in range(chain.totals.rising):
        add_steps(chain.forest[index], curve)
    for cell in range(1, CELLS):
        curve[cell] += curve[cell - 1]


@inlined
def _accept(cursor: Cursor, chain: _Chain, squares: float, prior_ratio: float) -> bool:
    """Metropolis and Hastings's test of a move that adds `squares` to the misfit.

    In logs, the slow function need not wait for `squares`.
    """
    return squares * chain.totals.precision < 2 * log(prior_ratio / next_uniform(cursor))


@inlined
def _try_run(
    cursor: Cursor, chain: _Chain, start: int, end: int, amount: float, prior_ratio: float
) -> bool:
    """Decide on adding `amount` to the cells from `start` to before `end`; and if so, do it."""
    if not prior_ratio:
        return False
    if end < start:
        start, end, amount = end, start, -amount
    counts, residuals, first, last = (
        chain.counts,
        chain.residuals,
        chain.rank[start],
        chain.rank[end],
    )
    if first == last:  # no data tell the difference
        return prior_ratio >= 1 or next_uniform(cursor) < prior_ratio
    moved, total = amount * (counts[last] - counts[first]), residuals[-1]
    squares = amount * (moved - 2 * (residuals[last] - residuals[first]))
    squares -= chain.totals.level * moved * (moved - 2 * total)
    if not _accept(cursor, chain, squares, prior_ratio):
        return False
    for k in range(first + 1, len(counts)):
        residuals[k] -= amount * (counts[min(k, last)] - counts[first])
    return True


@inlined
def _any_cut(cursor: Cursor, chain: _Chain) -> tuple[int, int]:
    index = next_below(cursor, chain.totals.rising)
    cuts = chain.forest[index].leaves - 1
    return index, 1 + (next_below(cursor, cuts) if cuts > 1 else 0)


@inlined
def _nonzero_step(cursor: Cursor, most: int) -> int:
    step = next_below(cursor, 2 * most) - most
    return step + (step >= 0)


@inlined
def _shift_cut(cursor: Cursor, chain: _Chain) -> None:
    index, cut = _any_cut(cursor, chain)
    tree = chain.forest[index]
    old = tree.edges[cut]
    new = old + _nonzero_step(cursor, _NEAR)
    if tree.edges[cut - 1] < new < tree.edges[cut + 1]:
        # A lone cut is equally likely anywhere, unless it leaves a leaf too narrow to split.
        even = tree.leaves == 2 and min(old, new) > 1 and max(old, new) < CELLS - 1
        before = 1.0 if even else shape_chance(tree)
        tree.edges[cut], height = new, LEAF_STEP * (tree.points[cut] - tree.points[cut - 1])
        prior_ratio = 1.0 if even else shape_chance(tree) / before
        if not _try_run(cursor, chain, new, old, height, prior_ratio):
            tree.edges[cut] = old


@inlined
def _lift_leaf(cursor: Cursor, chain: _Chain) -> None:
    tree = chain.forest[next_below(cursor, chain.totals.rising)]
    leaf, points = next_below(cursor, tree.leaves), _nonzero_step(cursor, 8)
    chance = lift_chance(tree, leaf, leaf + 1, points)
    if _try_run(cursor, chain, tree.edges[leaf], tree.edges[leaf + 1], LEAF_STEP * points, chance):
        lift(tree, leaf, leaf + 1, points)


@inlined
def _trade_height(cursor: Cursor, chain: _Chain) -> None:
    """The choice of partner depends on the cuts alone, which a trade leaves as they are."""
    index, cut = _any_cut(cursor, chain)
    tree = chain.forest[index]
    for _ in range(_PARTNER_TRIES):
        other_index, other_cut = _any_cut(cursor, chain)
        other = chain.forest[other_index]
        if other_index != index and abs(other.edges[other_cut] - tree.edges[cut]) <= _NEAR:
            points = _nonzero_step(cursor, 10)
            chance = lift_chance(tree, cut, tree.leaves, points)
            chance *= lift_chance(other, other_cut, other.leaves, -points)
            start, end = tree.edges[cut], other.edges[other_cut]
            if _try_run(cursor, chain, start, end, LEAF_STEP * points, chance):
                lift(tree, cut, tree.leaves, points)
                lift(other, other_cut, other.leaves, -points)
            return


@inlined
def _birth_odds(chain: _Chain, rising: int, tree: Tree) -> float:
    """The prior and proposal ratio for turning a stump into `tree`, beside `rising` others."""
    return (chain.totals.trees - rising) / (rising + 1) * _SPLIT_ODDS / orderings(tree)


@inlined
def _birth(cursor: Cursor, chain: _Chain) -> None:
    rising = chain.totals.rising
    if rising < chain.totals.trees:
        tree = chain.forest[rising]
        propose_rising_tree(cursor, tree)
        _try_tree(cursor, chain, tree, 1, _birth_odds(chain, rising, tree))


@inlined
def _death(cursor: Cursor, chain: _Chain) -> None:
    others = chain.totals.rising - 1
    tree = chain.forest[next_below(cursor, others + 1)]
    if _try_tree(cursor, chain, tree, -1, 1 / _birth_odds(chain, others, tree)):
        copy_tree(chain.forest[others], tree)


@inlined
def _try_tree(cursor: Cursor, chain: _Chain, tree: Tree, sign: int, prior_ratio: float) -> bool:
    """Decide on putting `tree` in a stump's place, or the reverse; and if so, do the sums."""
    counts, residuals, total = chain.counts, chain.residuals, chain.residuals[-1]
    squares = moved = 0.0
    for leaf in range(tree.leaves):
        first, last = chain.rank[tree.edges[leaf]], chain.rank[tree.edges[leaf + 1]]
        amount = sign * LEAF_VALUES[tree.points[leaf]]
        step = amount * (counts[last] - counts[first])
        squares += amount * (step - 2 * (residuals[last] - residuals[first]))
        moved += step
    prior, share = _level(chain, chain.totals.rising)
    new_prior, new_share = _level(chain, chain.totals.rising + sign)
    squares += share * total**2 - new_share * (total - moved) ** 2
    prior_ratio *= math.sqrt((1 + prior * counts[-1]) / (1 + new_prior * counts[-1]))
    if not _accept(cursor, chain, squares, prior_ratio):
        return False
    moved = 0.0
    for leaf in range(tree.leaves):
        for k in range(chain.rank[tree.edges[leaf]], chain.rank[tree.edges[leaf + 1]]):
            moved += sign * LEAF_VALUES[tree.points[leaf]] * (counts[k + 1] - counts[k])
            residuals[k + 1] -= moved
    chain.totals.rising, chain.totals.level = chain.totals.rising + sign, new_share
    return True
