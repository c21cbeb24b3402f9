"""The "trend" observation: a trial's history, seen from its last dose and through no model.

In the "history" observation the latest cohort moves to a new column at every step, so a
small network must learn each step apart. Here a column always means the same.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import LIMIT, TrustedObserver, dlt_share, enrolled_share
from dose_env.support import Floats, Records, asinh, clip, exp, inlined, kernel, log
from dose_env.trial import Rules, cohorts_left, summarise

# A line is fitted to the responses at each of these bandwidths: shares of the way climbed so far.
_BANDWIDTHS = {"near": 0.03, "middle": 0.09, "far": 0.27}
_WIDTHS = np.array(list(_BANDWIDTHS.values()))
_RECENT = 3

_TRIAL = "n", "dlts", "last_dose", "urgency", "noise", "response_level"
_LINE = "headroom", "slope", "distance", "support"
TREND_FEATURES = (
    *_TRIAL,
    *(f"{width}_{name}" for width in _BANDWIDTHS for name in _LINE),
    *(f"recent{k}_{name}" for k in range(1, _RECENT + 1) for name in ("headroom", "below")),
)
_FIRST_LINE, _LINE_WIDTH = len(_TRIAL), len(_LINE)
_FIRST_RECENT = _FIRST_LINE + _LINE_WIDTH * len(_WIDTHS)


class TrendObserver(TrustedObserver):
    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        return TREND_FEATURES

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        design, out = batch.design, np.zeros((len(batch), len(TREND_FEATURES)), np.float32)
        logs = batch.dose_log, batch.toxicity_log
        _observe(design.rules, design.protocol.risk_quantile, batch.statuses, *logs, out)
        return out


@kernel
def _observe(
    packed: Records[Rules],
    risk_quantile: float,
    statuses: Records[Status],
    doses: Floats,
    responses: Floats,
    out: NDArray,
) -> None:
    rules, groups = packed[0], np.empty((doses.shape[1], 3))
    for lane, status in enumerate(statuses):
        row = out[lane]
        row[0] = enrolled_share(rules, status)
        row[1] = dlt_share(rules, status)
        row[2] = (status.last_dose - rules.min_dose) / rules.dose_range
        row[3] = 1 / max(cohorts_left(rules, status.n), 1)
        if not status.n:
            continue

        count, sigma = _group(rules, doses, responses, lane, status.n, groups)
        aim = rules.threshold - risk_quantile * sigma  # the mean response at the MTD
        climbed = max(status.last_dose - rules.min_dose, rules.margin)
        row[4] = clip(log(20 * sigma / rules.threshold), -LIMIT, LIMIT)
        row[5] = clip(groups[0, 1] / rules.threshold, -LIMIT, LIMIT)
        for k, width in enumerate(_WIDTHS):
            level, slope, support = _fit_line(groups[:count], width * climbed, climbed)
            rise = max(slope * rules.max_step, 0.1 * sigma)
            column = _FIRST_LINE + _LINE_WIDTH * k
            row[column] = _squash((aim - level) / sigma)
            row[column + 1] = _squash(slope * rules.max_step / sigma)
            row[column + 2] = _squash(3 * (aim - level) / rise)
            row[column + 3] = _squash(support / rules.cohort_size - 1)
        for k in range(min(count, _RECENT)):
            row[_FIRST_RECENT + 2 * k] = _squash((aim - groups[k, 1]) / sigma)
            below = -groups[k + 1, 0] if k + 1 < count else climbed
            row[_FIRST_RECENT + 2 * k + 1] = _squash(3 * below / rules.max_step)


@inlined
def _squash(value: float) -> float:
    return clip(0.5 * asinh(value), -LIMIT, LIMIT)


@kernel
def _group(
    rules: Rules, doses: Floats, responses: Floats, lane: int, n: int, groups: Floats
) -> tuple[int, float]:
    """Write a row for each run of patients on one dose, latest first: the dose less the last
    dose, the mean response and the size. Return the number of rows, and σ pooled within them.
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
    return count, math.sqrt(scatter / freedom)


@kernel
def _fit_line(groups: Floats, bandwidth: float, climbed: float) -> tuple[float, float, float]:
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
