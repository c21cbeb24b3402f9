"""The dose cells, the data as the samplers see them, and a tree's shape."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dose_env.support import Cursor, Floats, Ints, inlined, next_below, next_uniform
from dose_env.trial import Curves, TrialProtocol

CELLS = 101


def cell_edges(protocol: TrialProtocol) -> Floats:
    """The ends of the dose range, with the 100 cuts between them. The MTD is one of these."""
    edges = protocol.min_dose + protocol.dose_range * np.arange(CELLS + 1) / CELLS
    edges[-1] = protocol.max_dose
    return edges


def cell_of(edges: Floats, dose: Any) -> Any:
    """A dose on a cut belongs to the cell on its right."""
    return edges[1:-1].searchsorted(dose, side="right")


@dataclass(frozen=True, eq=False)
class StepCurves(Curves):
    """For iBART the levels are the raw curve's, and the MTD is that of its projection."""

    levels: Floats  # (draws, cells)
    edges: tuple[float, ...]

    def mean(self, dose: Any) -> Floats:
        return self.levels[np.arange(len(self)), cell_of(np.array(self.edges), dose)]


class Evidence(NamedTuple):
    """What a sampler is given, in leaf units. The arrays have an entry for each cell with data."""

    cells: Ints
    counts: Floats
    means: Floats
    scatter: float  # the sum of squares within cells, plus the variance prior's νλ
    degrees: float  # the patients, plus the variance prior's ν
    threshold: float
    risk_quantile: float


class Draws(NamedTuple):
    """Weighted draws from a posterior, in leaf units, in the order that they were made."""

    levels: np.ndarray  # (draws, cells)
    sigma: Floats
    mtd: Ints  # an index into the edges
    weights: Floats


@inlined
def acceptable_cells(levels: np.ndarray, limit: float) -> int:
    """How many cells of a curve's isotonic projection are at most `limit`.

    No projection is needed: that count is where the running sum of (level − limit) is least.
    """
    total = least = 0.0
    count = 0
    for cell in range(CELLS):
        total += levels[cell] - limit
        count = cell + 1 if total <= least else count
        least = min(least, total)
    return count


def split_chances(base: float, power: float) -> Floats:
    """The chance that a node at each depth splits, if it has a cut inside it."""
    return base * (1.0 + np.arange(CELLS)) ** -power


@inlined
def draw_shape(cursor: Cursor, chances: Floats, edges: Ints, depths: Ints) -> int:
    """Draw a tree from its prior, whatever the data, and return its number of leaves.

    Leaf k covers the cells from `edges[k]` to before `edges[k + 1]`. `depths[k]` is the depth of
    the node that made the cut at `edges[k]`, and −1 at the two ends.
    """
    edges[0], edges[1], depths[0], depths[1] = 0, CELLS, -1, -1
    leaves, leaf = 1, 0
    while leaf < leaves:
        cuts, depth = edges[leaf + 1] - edges[leaf] - 1, max(depths[leaf], depths[leaf + 1]) + 1
        if cuts and next_uniform(cursor) < chances[depth]:
            for k in range(leaves, leaf, -1):
                edges[k + 1], depths[k + 1] = edges[k], depths[k]
            edges[leaf + 1], depths[leaf + 1] = edges[leaf] + 1 + next_below(cursor, cuts), depth
            leaves += 1
        else:
            leaf += 1
    return leaves
