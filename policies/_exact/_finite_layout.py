"""The states that a trial under the "curves" model can reach, and where a table keeps each.

A belief depends only on the patients and the DLTs at each level. A *block* is one vector of
patients by level, and holds a dense array over the DLTs by level.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from dose_env.engine import Design
from dose_env.models import FiniteBelief
from dose_env.support import Floats, Ints
from dose_env.trial import dose_options

MAX_TABLE_BYTES = 3000 * 10**6
MAX_BLOCKS = 50_000

Patients: TypeAlias = tuple[int, ...]


class Root(NamedTuple):
    """The state that a table starts from, and the levels that it compares there."""

    belief: FiniteBelief
    n: int
    dlts: int
    levels: tuple[int, ...]


@dataclass
class Block:
    """Patients and DLTs count from the root.

    Attributes:
        shape: The DLT counts that each level can have.
        currents: The levels that the last cohort can have had.
        starts: For each level that the next cohort can get, where its Q values begin in the table.
    """

    patients: Patients
    shape: tuple[int, ...]
    currents: set[int] = field(default_factory=set)
    starts: dict[int, int] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Layout(NamedTuple):
    """
    Attributes:
        stages: The blocks before each cohort, and after the last.
        sizes: Those cohorts' sizes.
        intervals: Shape (levels, bounds, 2): the lowest and the highest admissible level, after
            each level and under each of the `possible_bounds`.
        entries: The Q values in all.
    """

    stages: list[dict[Patients, Block]]
    sizes: list[int]
    intervals: Ints
    entries: int


@lru_cache(maxsize=8)
def layout_for(design: Design) -> Layout:
    """That of whole trials, or an error if they are too large to solve."""
    return lay_out(design, start_of(design))


def start_of(design: Design) -> Root:
    prior = design.prior
    assert isinstance(prior, FiniteBelief)
    return Root(prior, 0, 0, (prior.table.level(design.protocol.start_dose),))


def with_cohort(patients: Patients, level: int, size: int) -> Patients:
    return *patients[:level], patients[level] + size, *patients[level + 1 :]


def lay_out(design: Design, root: Root) -> Layout:
    protocol, intervals = design.protocol, _intervals(design, root.belief)
    treated = range(root.n, protocol.patients, protocol.cohort_size)
    sizes = [min(protocol.cohort_size, protocol.patients - n) for n in treated]
    most_dlts = protocol.max_dlts - root.dlts + protocol.cohort_size
    onward = [range(ends[:, 0].min(), ends[:, 1].max() + 1) for ends in intervals]

    nobody = (0,) * len(intervals)
    stages, entries, blocks = [{nobody: Block(nobody, (1,) * len(nobody))}], 0, 1
    for size in sizes:
        following: dict[Patients, Block] = {}
        values = 0  # those after this cohort, which are held while its Q values are found
        for block in stages[-1].values():
            levels = {level for current in block.currents for level in onward[current]}
            for level in sorted(levels or root.levels):
                patients = with_cohort(block.patients, level, size)
                if patients not in following:
                    shape = tuple(min(count, most_dlts) + 1 for count in patients)
                    following[patients] = Block(patients, shape)
                following[patients].currents.add(level)
                block.starts[level] = entries
                entries += block.size
                values += following[patients].size
            _check_size(design, 4 * (entries + values), blocks + len(following))
        stages.append(following)
        blocks += len(following)
    return Layout(stages, sizes, intervals, entries)


def possible_bounds(design: Design, belief: FiniteBelief) -> Floats:
    """The α-quantiles that can restrict the next dose, lowest first."""
    if not design.protocol.overdose_control:
        return np.array([math.inf])
    return np.unique(belief.as_batch(1).curve_bounds())


def _intervals(design: Design, belief: FiniteBelief) -> Ints:
    rules, table, bounds = design.rules[0], belief.table, possible_bounds(design, belief)
    options = [[dose_options(rules, 1, dose, bound) for bound in bounds] for dose in table.levels]
    ends = np.array(options)[:, :, :2]
    return table.level(ends.ravel()).reshape(ends.shape)


def _check_size(design: Design, size: int, blocks: int) -> None:
    if size > MAX_TABLE_BYTES or blocks > MAX_BLOCKS:
        protocol = design.protocol
        raise ValueError(
            f"this task is too large to solve exactly: {protocol.cohorts} cohorts of "
            f"{protocol.cohort_size} on {len(protocol.dose_levels or ())} levels pass the limit of "
            f"{MAX_TABLE_BYTES / 1e6:,.0f} MB, or of {MAX_BLOCKS:,} ways to share patients among "
            f"levels. Use fewer cohorts or levels, a dlt_limit, or MonteCarloRollout (mc-rollout)"
        )
