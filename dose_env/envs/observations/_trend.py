"""The "trend" observation: a trial's history, seen from its last dose and through no model.

In the "history" observation the latest cohort moves to a new column at every step, so a
small network must learn each step apart. Here a column always means the same.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import LIMIT, TrustedObserver, dlt_share, enrolled_share
from dose_env.envs.observations._lines import fit_line, group_by_dose, squash
from dose_env.support import Floats, Records, clip, kernel, log
from dose_env.trial import Rules, cohorts_left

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

        count, scatter, freedom = group_by_dose(rules, doses, responses, lane, status.n, groups)
        sigma = math.sqrt(scatter / freedom)
        aim = rules.threshold - risk_quantile * sigma  # the mean response at the MTD
        climbed = max(status.last_dose - rules.min_dose, rules.margin)
        row[4] = clip(log(20 * sigma / rules.threshold), -LIMIT, LIMIT)
        row[5] = clip(groups[0, 1] / rules.threshold, -LIMIT, LIMIT)
        for k, width in enumerate(_WIDTHS):
            level, slope, support = fit_line(groups[:count], width * climbed, climbed)
            rise = max(slope * rules.max_step, 0.1 * sigma)
            column = _FIRST_LINE + _LINE_WIDTH * k
            row[column] = squash((aim - level) / sigma)
            row[column + 1] = squash(slope * rules.max_step / sigma)
            row[column + 2] = squash(3 * (aim - level) / rise)
            row[column + 3] = squash(support / rules.cohort_size - 1)
        for k in range(min(count, _RECENT)):
            row[_FIRST_RECENT + 2 * k] = squash((aim - groups[k, 1]) / sigma)
            below = -groups[k + 1, 0] if k + 1 < count else climbed
            row[_FIRST_RECENT + 2 * k + 1] = squash(3 * below / rules.max_step)
