"""Backward induction for the "curves" model. It has no grid, so its only error is rounding."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Design
from dose_env.models import QUANTILE_SLACK, FiniteBelief, log_likelihoods
from dose_env.policies._exact._finite_layout import (
    Block,
    Layout,
    Patients,
    Root,
    possible_bounds,
    with_cohort,
)
from dose_env.support import Bools, Floats, Ints, Records, kernel, progress
from dose_env.trial import STOP, Rules, cohort_cost, estimate_cost, estimate_error

Table = NDArray[np.float32]

# A likelihood below this, relative to the best that its two halves allow, may have underflowed.
_FAINT = 1e-200


def final_costs(design: Design, belief: FiniteBelief) -> Floats:
    """Shape (levels + 1, curves): the cost of each estimate, the last being none."""
    table = belief.table
    return _final_costs(design.rules, np.append(table.levels, STOP), table.mtds, table.right)


def solve_finite(design: Design, root: Root, layout: Layout) -> Table:
    """The Q value of every state and next level, in the places that `layout` gives them."""
    sweep = _Sweep(design, root, layout)
    with progress("Solving the task", layout.entries, show=not root.n) as advance:
        for stage in reversed(range(len(layout.stages))):
            for block in layout.stages[stage].values():
                sweep.fill(stage, block)
                advance(block.size * len(block.starts))
    return sweep.table


class _Posteriors:
    """The posterior in every state of a block.

    The likelihood is a product over levels. With the levels in two halves, a posterior mean in all
    states is one product of matrices, and nothing of size states × curves is ever held.
    """

    def __init__(self, belief: FiniteBelief, block: Block) -> None:
        toxic, spared = log_likelihoods(belief.table)
        factors = []
        for level, count in enumerate(block.shape):
            dlts = np.arange(count)[:, None]
            factors.append(dlts * toxic[level] + (block.patients[level] - dlts) * spared[level])
        middle = int(np.searchsorted(np.cumprod(block.shape), math.sqrt(block.size), "right"))
        first = reduce(_outer_sum, factors[:middle], belief.log_weights[None])
        second = reduce(_outer_sum, factors[middle:], np.zeros_like(first[:1]))
        self._first, self._second = _scaled_exp(first), _scaled_exp(second).T
        self._totals = (self._first @ self._second).ravel()

        # Only risks of 0 or 1 make the halves disagree so far.
        self._faint = np.flatnonzero(self._totals < _FAINT)
        self._totals[self._faint] = 1.0
        self._logs = first, second

    def mean(self, given_curve: Floats | Bools) -> Floats:
        means = ((self._first * given_curve) @ self._second).ravel()
        means /= self._totals
        if len(self._faint):
            _mend(*self._logs, self._faint, given_curve.astype(float), means)
        return means


class _Sweep:
    """Each block's values wait in `_values` for the one block that leads to each."""

    def __init__(self, design: Design, root: Root, layout: Layout) -> None:
        self.table = np.empty(layout.entries, np.float32)
        self._protocol, self._root, self._layout = design.protocol, root, layout
        self._values: dict[tuple[Patients, int], Table] = {}
        self._finals, curves = final_costs(design, root.belief), root.belief.table
        self._risks = np.ascontiguousarray(curves.risks.T)
        overdoses = np.ascontiguousarray(curves.overdoses.T, float)
        self._costs = _patient_costs(design.rules, self._risks, overdoses)
        bounds = possible_bounds(design, root.belief)
        self._within_bounds = root.belief.as_batch(1).curve_bounds() <= bounds[:, None]
        self._chances = {size: _binomial(size, self._risks) for size in set(layout.sizes)}

    def fill(self, stage: int, block: Block) -> None:
        posteriors = _Posteriors(self._root.belief, block)
        q = {level: self._q(stage, block, level, posteriors) for level in block.starts}
        for level, start in block.starts.items():
            self.table[start : start + block.size] = q[level]
        if not block.currents:
            return

        chooses = self._protocol.estimate == "chosen"
        if chooses:
            choice = _least(map(posteriors.mean, self._finals)).astype(np.float32)
        if q:
            ended, bounds = self._ended(block), self._bounds(posteriors)
        for current in block.currents:
            value = choice if chooses else posteriors.mean(self._finals[current])
            if q:
                low, high = self._layout.intervals[current].T
                onward = _least(
                    np.where(((low <= level) & (level <= high))[bounds], q[level], np.inf)
                    for level in range(low.min(), high.max() + 1)
                )
                value = np.where(ended, value, np.minimum(onward, value) if chooses else onward)
            self._values[block.patients, current] = value.astype(np.float32, copy=False)

    def _q(self, stage: int, block: Block, level: int, posteriors: _Posteriors) -> Floats:
        size, shape = self._layout.sizes[stage], block.shape
        around = math.prod(shape[:level]), -1, math.prod(shape[level + 1 :])
        after = self._values.pop((with_cohort(block.patients, level, size), level)).reshape(around)
        # Counts that the DLT limit cut off follow only from states that have ended.
        if missing := shape[level] + size - after.shape[1]:
            after = np.pad(after, ((0, 0), (0, missing), (0, 0)))
        q = posteriors.mean(size * self._costs[level]).reshape(around)
        for dlts, chances in enumerate(self._chances[size][:, level]):
            q += posteriors.mean(chances).reshape(around) * after[:, dlts : dlts + shape[level]]
        return q.ravel()

    def _ended(self, block: Block) -> Bools:
        """Whether each state is past the DLT limit."""
        dlts = reduce(_outer_sum, [np.arange(count)[:, None] for count in block.shape])
        return self._root.dlts + dlts.ravel() > self._protocol.max_dlts

    def _bounds(self, posteriors: _Posteriors) -> Ints | int:
        """Which of the possible bounds is the α-quantile in each state."""
        alpha = self._protocol.alpha - QUANTILE_SLACK
        passed = [posteriors.mean(within) < alpha for within in self._within_bounds[:-1]]
        return np.sum(passed, axis=0) if passed else 0


def _binomial(size: int, risks: Floats) -> Floats:
    """The chance of each count of DLTs, on a new first axis."""
    from scipy.stats import binom

    return binom.pmf(np.arange(size + 1)[:, None, None], size, risks)


def _least(arrays: Iterable[Floats]) -> Floats:
    return reduce(np.minimum, arrays)


def _outer_sum(first: NDArray, second: NDArray) -> NDArray:
    """Every row of one plus every row of the other."""
    return (first[:, None] + second).reshape(-1, first.shape[1])


def _scaled_exp(logs: Floats) -> Floats:
    return np.exp(logs - logs.max(axis=1, keepdims=True))


@kernel
def _mend(first: Floats, second: Floats, states: Ints, given_curve: Floats, means: Floats) -> None:
    """Find the means of some states from their log likelihoods."""
    for state in states:
        logs = first[state // len(second)] + second[state % len(second)]
        weights = np.exp(logs - logs.max())
        means[state] = (weights * given_curve).sum() / weights.sum()


@kernel
def _final_costs(packed: Records[Rules], estimates: Floats, mtds: Floats, right: Bools) -> Floats:
    rules, costs = packed[0], np.empty((len(estimates), len(mtds)))
    for choice, estimate in enumerate(estimates):
        for curve, mtd in enumerate(mtds):
            error = estimate_error(rules, estimate, mtd, right[curve, choice])
            costs[choice, curve] = estimate_cost(rules, error, right[curve, choice])
    return costs


@kernel
def _patient_costs(packed: Records[Rules], risks: Floats, overdoses: Floats) -> Floats:
    costs = np.empty_like(risks)
    for level in range(len(risks)):
        for k in range(risks.shape[1]):
            costs[level, k] = cohort_cost(packed[0], risks[level, k], overdoses[level, k])
    return costs
