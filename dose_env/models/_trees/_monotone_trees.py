"""One tree of mBART, under the constrained-product prior on its grid of 50 leaf values."""

from typing import Annotated

import numpy as np

from dose_env.models._trees._cells import CELLS, draw_shape, split_chances
from dose_env.support import Cursor, Floats, Ints, Record, borrowing, inlined, next_uniform

SPLIT_CHANCES = split_chances(0.25, 0.8)
_RISING_CHANCES = np.append(1.0, SPLIT_CHANCES[1:])

GRID_POINTS = 50
LEAF_STEP = 6 / (GRID_POINTS + 1)
LEAF_VALUES = -3 + LEAF_STEP * np.arange(1, GRID_POINTS + 1)
LEAF_CHANCES = np.exp(-(LEAF_VALUES**2) / 2) / np.exp(-(LEAF_VALUES**2) / 2).sum()
LEAF_VARIANCE = float(LEAF_CHANCES @ LEAF_VALUES**2)
_LEAF_CDF = LEAF_CHANCES.cumsum()


class Tree(Record):
    leaves: int
    edges: Annotated[Ints, (np.int16, CELLS + 1)]
    depths: Annotated[Ints, (np.int16, CELLS + 1)]
    points: Annotated[Ints, (np.int16, CELLS)]  # each leaf's place on the grid


# A kernel can read a dtype, but no class.
TREE = Tree.dtype


@inlined
def draw_point(cursor: Cursor) -> int:
    """A place on the grid, by inversion. Counting has no branch to mispredict."""
    share, point = next_uniform(cursor), 0
    for k in range(GRID_POINTS - 1):
        point += _LEAF_CDF[k] < share
    return point


@borrowing
def draw_tree(cursor: Cursor, tree: Tree) -> None:
    """Draw from the prior, leaving out a stump's leaf.

    A shape whose leaves come out of order is drawn again too. That is what makes the prior the
    constrained product, which favours small trees, and not the conditional one.
    """
    while True:
        tree.leaves = draw_shape(cursor, SPLIT_CHANCES, tree.edges, tree.depths)
        if tree.leaves == 1:
            return
        ordered, tree.points[0] = True, draw_point(cursor)
        for leaf in range(1, tree.leaves):
            tree.points[leaf] = draw_point(cursor)
            ordered &= tree.points[leaf] >= tree.points[leaf - 1]
        if ordered:
            return


@inlined
def propose_rising_tree(cursor: Cursor, tree: Tree) -> None:
    """A shape from the prior, given that its root splits, with independent leaves put in order."""
    tree.leaves = draw_shape(cursor, _RISING_CHANCES, tree.edges, tree.depths)
    for leaf in range(tree.leaves):
        point = draw_point(cursor)
        for k in range(leaf):
            tree.points[k], point = min(tree.points[k], point), max(tree.points[k], point)
        tree.points[leaf] = point


@inlined
def orderings(tree: Tree) -> float:
    """How many distinct sequences of leaves sort into this tree's."""
    count, tied = 1.0, 1
    for leaf in range(1, tree.leaves):
        tied = tied + 1 if tree.points[leaf] == tree.points[leaf - 1] else 1
        count *= (leaf + 1) / tied
    return count


@inlined
def copy_tree(source: Tree, target: Tree) -> None:
    target.leaves = source.leaves
    for k in range(source.leaves):
        target.points[k] = source.points[k]
    for k in range(source.leaves + 1):
        target.edges[k], target.depths[k] = source.edges[k], source.depths[k]


@inlined
def shape_chance(tree: Tree) -> float:
    """The factors of a shape's prior probability that depend on where its cuts are."""
    chance, edges, depths = 1.0, tree.edges, tree.depths
    for leaf in range(tree.leaves):
        if edges[leaf + 1] - edges[leaf] > 1:
            chance *= 1 - SPLIT_CHANCES[max(depths[leaf], depths[leaf + 1]) + 1]
    for cut in range(1, tree.leaves):
        left, right = cut - 1, cut + 1
        while depths[left] > depths[cut]:
            left -= 1
        while depths[right] > depths[cut]:
            right += 1
        chance /= edges[right] - edges[left] - 1
    return chance


@inlined
def lift_chance(tree: Tree, first: int, end: int, points: int) -> float:
    """The prior's ratio for moving leaves `first` to before `end` up the grid. Zero if illegal."""
    floor = tree.points[first - 1] if first else 0
    ceiling = tree.points[end] if end < tree.leaves else GRID_POINTS - 1
    if tree.points[first] + points < floor or tree.points[end - 1] + points > ceiling:
        return 0.0
    after = before = 1.0
    for leaf in range(first, end):
        after *= LEAF_CHANCES[tree.points[leaf] + points]
        before *= LEAF_CHANCES[tree.points[leaf]]
    return after / before


@inlined
def lift(tree: Tree, first: int, end: int, points: int) -> None:
    for leaf in range(first, end):
        tree.points[leaf] += points


@inlined
def add_steps(tree: Tree, steps: Floats) -> None:
    """Add a tree to a curve that is held as the differences between its cells."""
    steps[0] += LEAF_VALUES[tree.points[0]]
    for leaf in range(1, tree.leaves):
        steps[tree.edges[leaf]] += LEAF_STEP * (tree.points[leaf] - tree.points[leaf - 1])
