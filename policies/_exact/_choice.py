"""Q values from a table, and the dose that minimises them. The solver and the policies share it."""

import math
from typing import NamedTuple

import numpy as np

from dose_env.engine import Status
from dose_env.models import dlt_probability, expected_error, overdose_probability
from dose_env.policies._candidates import EXTRA_CANDIDATES, list_candidates
from dose_env.policies._exact._grid import (
    Continuation,
    Grid,
    between_nodes,
    dose_position,
    gap_position,
    median_span,
    precision_position,
    stencil,
)
from dose_env.support import Floats, Records, borrowing, inlined, kernel
from dose_env.trial import Rules, admit, cohort_cost, cohort_size, cohorts_left, dose_tolerance

# In place of a number of candidates.
WHOLE_INTERVAL, ONLY_EWOC = 0, -1

# The search of a whole interval tries a dose at every so many gap nodes, then refines the best.
_SEARCH_STRIDE = 1.5


class Position(NamedTuple):
    """A state, less its DLT count."""

    n: int
    mean: float
    precision: float
    last_dose: float
    low: float
    high: float
    ewoc: float


class Scratch(NamedTuple):
    doses: Floats  # (options,): the doses compared
    q: Floats  # (options, counts): their Q values
    best_dose: Floats  # (counts,)
    best_q: Floats  # (counts,)


@kernel
def make_scratch(grid: Grid, candidates: int) -> Scratch:
    axes = grid.axes[0]
    options = axes.gaps + grid.rules[0].level_count + max(candidates, 0) + EXTRA_CANDIDATES + 4
    q = np.empty((options, axes.counts))
    return Scratch(np.empty(options), q, np.empty(axes.counts), np.empty(axes.counts))


@borrowing
def q_values(
    grid: Grid, table: Continuation, at: Position, dose: float, first: int, last: int, out: Floats
) -> None:
    """Write the Q value of `dose` into `out`, for the DLT counts from `first` to before `last`."""
    rules, line, axes = grid.rules[0], grid.line[0], grid.axes[0]
    risk = dlt_probability(line, at.mean, at.precision, dose)
    overdose = overdose_probability(line, at.mean, at.precision, dose)
    cost = cohort_size(rules, at.n) * cohort_cost(rules, risk, overdose)

    # A history with uneven cohorts takes the stage that has as many cohorts left.
    stage = axes.stages - cohorts_left(rules, at.n)
    if stage == axes.stages - 1:
        final = rules.error_weight * expected_error(line, at.mean, at.precision, dose)
        out[first:last] = cost + final
        return

    gap = line.min_dose + median_span(line, axes, at.mean) - dose
    place, first_node, last_node = dose_position(rules, axes, stage, dose)
    d, by_dose = stencil(place, first_node, last_node)
    p, by_precision = stencil(
        precision_position(line, axes, dose, at.precision), 0, axes.precisions - 1
    )
    g, (g0, g1, g2, g3) = stencil(gap_position(axes, gap), 0, axes.gaps - 1)
    for count in range(first, last):
        total = 0.0
        for i in range(4):
            for j in range(4):
                row = table[stage, d + i, p + j, g : g + 4]
                k = np.uint64(count)
                along = (g0 * row[0, k] + g1 * row[1, k]) + (g2 * row[2, k] + g3 * row[3, k])
                total += by_dose[i] * by_precision[j] * along
        out[count] = cost + max(total, 0.0)


@borrowing
def choose(
    grid: Grid,
    table: Continuation,
    at: Position,
    candidates: int,
    first: int,
    last: int,
    work: Scratch,
) -> None:
    """Fill in `work.best_dose` and `work.best_q`, for the DLT counts from `first` to `last`."""
    doses, q = work.doses, work.q
    options = _list_options(grid, at, candidates, doses)
    for option in range(options):
        if option and doses[option] == doses[0]:  # EWOC's dose is mostly an end of the interval
            for count in range(first, last):
                q[option, count] = q[0, count]
        else:
            q_values(grid, table, at, doses[option], first, last, q[option])
    refine = candidates == WHOLE_INTERVAL and options > 3 and not grid.rules[0].level_count
    for count in range(first, last):
        best = 0
        for option in range(1, options):
            if q[option, count] < q[best, count]:
                best = option
        work.best_dose[count], work.best_q[count] = doses[best], q[best, count]
        if refine:
            if best == 0 and at.ewoc == at.high:
                best = options - 1
            dose = _vertex(doses, q, min(max(best, 2), options - 2), count)
            if at.low < dose < at.high:
                q_values(grid, table, at, dose, count, count + 1, q[options])
                if q[options, count] < work.best_q[count]:
                    work.best_dose[count], work.best_q[count] = dose, q[options, count]


@inlined
def _vertex(doses: Floats, q: Floats, middle: int, count: int) -> float:
    """The bottom of the parabola through three neighbouring options, or NaN if it has none."""
    left, centre, right = doses[middle - 1], doses[middle], doses[middle + 1]
    fall = (q[middle, count] - q[middle - 1, count]) / (centre - left)
    rise = (q[middle + 1, count] - q[middle, count]) / (right - centre)
    if not rise > fall:
        return math.nan
    return (left + centre) / 2 - fall * (right - left) / 2 / (rise - fall)


@borrowing
def _list_options(grid: Grid, at: Position, candidates: int, doses: Floats) -> int:
    """EWOC's dose comes first, to win ties. For a whole interval, the others rise after it."""
    rules, line, axes = grid.rules[0], grid.line[0], grid.axes[0]
    doses[0] = at.ewoc
    if candidates == ONLY_EWOC or at.high - at.low <= dose_tolerance(rules):
        return 1
    if candidates != WHOLE_INTERVAL:
        listed = doses[: candidates + EXTRA_CANDIDATES]
        return list_candidates(rules, at.last_dose, at.low, at.high, at.ewoc, listed)
    if rules.level_count:
        return _list_levels(rules, at, doses)

    median = line.min_dose + median_span(line, axes, at.mean)
    top, bottom = (
        gap_position(axes, median - at.low),
        gap_position(axes, median - at.high),
    )
    on_grid = bottom >= 0 and top <= axes.gaps - 1
    steps = max(math.ceil((top - bottom) / _SEARCH_STRIDE), 2) if on_grid else 8
    for step in range(1, steps):
        if on_grid:
            node, share = between_nodes(top + (bottom - top) * step / steps)
            gap = (1 - share) * grid.gaps[node] + share * grid.gaps[node + 1]
            dose = median - gap
        if not (on_grid and steps > 2 and at.low < dose < at.high):
            dose = at.low + (at.high - at.low) * step / steps
        doses[1 + step] = dose
    doses[1], doses[1 + steps] = at.low, at.high
    return steps + 2


@inlined
def _list_levels(rules: Rules, at: Position, doses: Floats) -> int:
    options = 1
    for index in range(rules.level_count):
        if at.low <= rules.levels[index] <= at.high:
            doses[options] = rules.levels[index]
            options += 1
    return options


@inlined
def _locate(grid: Grid, status: Status, mean: float, precision: float) -> tuple[Position, int]:
    at = Position(status.n, mean, precision, status.last_dose, status.low, status.high, status.ewoc)
    return at, min(status.dlts, grid.axes[0].counts - 1)


@kernel
def best_doses(
    grid: Grid,
    table: Continuation,
    candidates: int,
    statuses: Records[Status],
    means: Floats,
    precisions: Floats,
) -> Floats:
    doses, work = np.empty(len(statuses)), make_scratch(grid, candidates)
    for lane in range(len(statuses)):
        at, count = _locate(grid, statuses[lane], means[lane], precisions[lane])
        doses[lane] = at.ewoc
        if at.low < at.high:
            choose(grid, table, at, candidates, count, count + 1, work)
            doses[lane] = work.best_dose[count]
    return doses


@kernel
def q_of_doses(
    grid: Grid, table: Continuation, status: Status, mean: float, precision: float, doses: Floats
) -> Floats:
    at, count = _locate(grid, status, mean, precision)
    q = np.empty((len(doses), count + 1))
    for index in range(len(doses)):
        q_values(grid, table, at, doses[index], count, count + 1, q[index])
    return q[:, count].copy()


@kernel
def regrets_of_requests(
    grid: Grid,
    table: Continuation,
    statuses: Records[Status],
    means: Floats,
    precisions: Floats,
    requests: Floats,
) -> Floats:
    """Each admitted dose's Q value, less the least one.

    The dose may sit in a ripple that the optimum's search steps over. Then it is the least.
    """
    regrets, work = np.zeros(len(statuses)), make_scratch(grid, WHOLE_INTERVAL)
    for lane in range(len(statuses)):
        at, count = _locate(grid, statuses[lane], means[lane], precisions[lane])
        if at.low < at.high:
            choose(grid, table, at, WHOLE_INTERVAL, count, count + 1, work)
            dose = admit(grid.rules[0], requests[lane], at.low, at.high)
            q_values(grid, table, at, dose, count, count + 1, work.q[0])
            regrets[lane] = max(work.q[0, count] - work.best_q[count], 0.0)
    return regrets
