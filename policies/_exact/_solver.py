"""The sweep that fills a continuation table, from the last cohort back to the first."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from dose_env.models import Line, alpha_quantile, expected_error, information
from dose_env.policies._exact._choice import Position, Scratch, choose, make_scratch, q_values
from dose_env.policies._exact._counts import REACH, ROWS_PER_SIGMA, count_probabilities
from dose_env.policies._exact._grid import (
    Continuation,
    Grid,
    between_nodes,
    dose_node,
    precision_node,
    slope_at,
    stencil,
)
from dose_env.support import Floats, borrowing, clip, exp, inlined, kernel, progress
from dose_env.trial import Rules, dose_options

# The trapezoid rule over a cohort's mean response: its longest step and its reach, in SDs.
_STEP, _TAIL = 0.7, 5.0


def solve(grid: Grid, candidates: int, guide: Continuation | None) -> Continuation:
    """The continuation of the policy that takes the best of `candidates` at every cohort.

    Best means by this very table, which gives the optimum; or by `guide`, which gives its rollout.
    The last cohort needs no table, since its continuation has a closed form.
    """
    stages, doses, *rest = grid.shape
    table = np.zeros((stages - 1, doses, *rest), np.float32)
    chances = count_probabilities(grid.rules["cohort_size"].item(), rest[-1])
    judge = table if guide is None else guide
    fill = partial(_fill, grid, table, judge, guide is not None, candidates, chances)
    with (
        progress("Solving the task, once", stages - 1) as advance,
        ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads,
    ):
        for stage in reversed(range(stages - 1)):
            list(threads.map(partial(fill, stage), range(doses)))
            advance(1)
    return table


@kernel
def _fill(
    grid: Grid,
    table: Continuation,
    judge: Continuation,
    guided: bool,
    candidates: int,
    chances: Floats,
    stage: int,
    node: int,
) -> None:
    """Fill in one dose of one stage, from the stage after it."""
    rules, line, axes = grid.rules[0], grid.line[0], grid.axes[0]
    dose, n = dose_node(rules, axes, stage, node), (stage + 1) * rules.cohort_size
    # A dose on the bottom of the range tells nothing, which the quadrature takes as a limit.
    telling = max(dose, rules.min_dose + rules.margin)
    work = make_scratch(grid, candidates)
    # The values after the cohort: a column for each DLT count, and one for a trial that stops.
    means, values = np.empty(axes.gaps), np.empty((axes.gaps, axes.counts + 1))
    for k in range(axes.gaps):
        means[k] = slope_at(line, axes, dose - line.min_dose + grid.gaps[k])
    sums = np.empty((2, axes.counts + 1))

    for p in range(axes.precisions):
        before = precision_node(line, axes, dose, p)
        after = before + information(line, telling, rules.cohort_size)
        for k in range(axes.gaps):
            low, high, ewoc = dose_options(rules, n, dose, alpha_quantile(line, means[k], after))
            at = Position(n, means[k], after, dose, low, high, ewoc)
            _value(grid, table, judge, guided, candidates, at, work, values[k])
        for k in range(axes.gaps):
            _average(rules, line, chances, telling, before, means, values, k, sums[0], sums[1])
            for count in range(axes.counts):
                table[stage, node, p, k, count] = sums[1, count]


@borrowing
def _value(
    grid: Grid,
    table: Continuation,
    judge: Continuation,
    guided: bool,
    candidates: int,
    at: Position,
    work: Scratch,
    out: Floats,
) -> None:
    counts = grid.axes[0].counts
    choose(grid, judge, at, candidates, 0, counts, work)
    for count in range(counts):
        out[count] = work.best_q[count]
        if guided:
            q_values(grid, table, at, work.best_dose[count], count, count + 1, out)
    error = expected_error(grid.line[0], at.mean, at.precision, at.last_dose)
    out[counts] = grid.rules[0].error_weight * error


@borrowing
def _average(
    rules: Rules,
    line: Line,
    chances: Floats,
    dose: float,
    precision: float,
    means: Floats,
    values: Floats,
    centre: int,
    value: Floats,
    out: Floats,
) -> None:
    """Average `values` over the cohort's mean response and DLT count, from the node `centre`.

    The slope's next mean is normal about its present one. The rule steps evenly along the gap
    axis, so it is fine wherever the values are sharp, and between nodes when the normal is narrow.
    """
    size, span, last, counts = rules.cohort_size, dose - line.min_dose, len(means) - 1, len(out) - 1
    response_sd = math.sqrt(line.sigma**2 / size + span**2 / precision)
    shift_sd = span / precision / response_sd
    step = min(_STEP * shift_sd / _widest_spacing(means, centre, 3 * shift_sd), 1.0)

    out[:] = total = 0.0
    for direction in (1, -1):
        position = centre if direction == 1 else centre - step
        while 0 <= position <= last:
            start, weights = stencil(position, 0, last)
            shift, spacing = _shift_and_spacing(means, centre, start, position - start, weights)
            score = shift / shift_sd
            if abs(score) > _TAIL:
                break
            weight = exp(-0.5 * score * score) * spacing
            near, (w0, w1, w2, w3) = values[start : start + 4], weights
            for k in range(counts + 1):
                value[k] = (w0 * near[0, k] + w1 * near[1, k]) + (w2 * near[2, k] + w3 * near[3, k])
            response = means[centre] * span + score * response_sd
            cell = step * spacing / shift_sd * response_sd
            _add_outcomes(rules, line, chances, response, cell, weight, value, out)
            total += weight
            position += direction * step
    for count in range(counts):
        out[count] /= total


@inlined
def _widest_spacing(means: Floats, centre: int, reach: float) -> float:
    """The widest step between the (falling) means that lie within `reach` of the centre's."""
    widest = 0.0
    for direction in (1, -1):
        k = centre
        while 0 <= k + direction < len(means) and abs(means[k] - means[centre]) < reach:
            widest = max(widest, abs(means[k + direction] - means[k]))
            k += direction
    return widest


@inlined
def _shift_and_spacing(
    means: Floats, centre: int, start: int, x: float, weights: tuple[float, float, float, float]
) -> tuple[float, float]:
    """The interpolated mean less the centre's, and the size of its derivative along the axis."""
    m0, m1, m2, m3 = means[start], means[start + 1], means[start + 2], means[start + 3]
    origin = means[centre]
    shift = weights[0] * (m0 - origin) + weights[1] * (m1 - origin)
    shift += weights[2] * (m2 - origin) + weights[3] * (m3 - origin)
    second, third = m2 - 2 * m1 + m0, m3 - 3 * m2 + 3 * m1 - m0
    return shift, abs(m1 - m0 + second * (x - 0.5) + third * (x * (x - 2) / 2 + 1 / 3))


@inlined
def _add_outcomes(
    rules: Rules,
    line: Line,
    chances: Floats,
    response: float,
    cell: float,
    weight: float,
    value: Floats,
    out: Floats,
) -> None:
    """Add `weight` times the value expected after this mean response, for each count before it."""
    counts, height = len(out) - 1, (line.threshold - response) / line.sigma
    if height >= REACH or rules.max_dlts >= rules.patients:
        for count in range(counts):
            out[count] += weight * value[count]
        return
    row, share = between_nodes(max(height + REACH, 0.0) * ROWS_PER_SIGMA)
    for count in range(counts):
        out[count] += weight * value[counts]
    for dlts in range(chances.shape[1]):
        chance = (1 - share) * chances[row, dlts] + share * chances[row + 1, dlts]
        if rules.cohort_size == 1:  # a step, which the rule must see as its average over a cell
            chance = abs(dlts - clip(0.5 + height * line.sigma / cell, 0.0, 1.0))
        for count in range(counts - dlts):
            out[count] += weight * chance * (value[count + dlts] - value[counts])
