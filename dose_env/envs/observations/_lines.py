"""Reading a history through no model: its runs of one dose, and lines fitted to them."""

from dose_env.envs.observations._base import LIMIT
from dose_env.support import Floats, asinh, clip, exp, inlined, kernel
from dose_env.trial import Rules, summarise


@inlined
def squash(value: float) -> float:
    return clip(0.5 * asinh(value), -LIMIT, LIMIT)


@kernel
def group_by_dose(
    rules: Rules, doses: Floats, responses: Floats, lane: int, n: int, groups: Floats
) -> tuple[int, float, float]:
    """Write a row for each run of patients on one dose, latest first: the dose less the last
    dose, the mean response and the size. Return the number of rows, and the scatter
    within them with its degrees of freedom.
    """
    count, end = 0, n
    scatter, freedom = 0.5 * (rules.threshold / 20) ** 2, 0.5  # half a patient keeps σ positive
    for first in range(n - 1, -1, -1):
        if first == 0 or doses[lane, first - 1] != doses[lane, first]:
            mean, within = summarise(responses, lane, first, end - first)
            groups[count, 0] = doses[lane, first] - doses[lane, n - 1]
            groups[count, 1], groups[count, 2] = mean, end - first
            scatter, freedom = scatter + within, freedom + end - first - 1
            count, end = count + 1, first
    return count, scatter, freedom


@kernel
def fit_line(groups: Floats, bandwidth: float, climbed: float) -> tuple[float, float, float]:
    """A locally weighted line's level at the last dose, its slope, and the patients behind it."""
    total = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for k in range(len(groups)):
        x, y = groups[k, 0], groups[k, 1]
        weight = groups[k, 2] * exp(-abs(x) / bandwidth)
        total, sum_x, sum_y = total + weight, sum_x + weight * x, sum_y + weight * y
        sum_xx, sum_xy = sum_xx + weight * x * x, sum_xy + weight * x * y
    x, y = sum_x / total, sum_y / total
    # Where the doses hardly differ, the slope falls back on the chord from zero at the lowest dose.
    ridge = 0.1 * bandwidth**2
    slope = (sum_xy - sum_x * y + ridge * y / climbed) / (sum_xx - sum_x * x + ridge)
    return y - slope * x, slope, total
