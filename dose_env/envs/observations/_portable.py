"""The "portable" observation: the protocol and the history, free of units and of any model.

Its features are the same for every protocol, so one network can serve them all.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import (
    LIMIT,
    RESPONSE_FEATURES,
    STATUS_FEATURES,
    TrustedObserver,
    describe_patients,
    describe_status,
)
from dose_env.envs.observations._lines import fit_line, group_by_dose, squash
from dose_env.support import Floats, Records, clip, inlined, kernel, log
from dose_env.trial import Rules, cohorts_left, dose_tolerance, level_above

# As in the trend observation, but wider: heavy noise needs more patients behind a line.
_BANDWIDTHS = {"near": 0.05, "middle": 0.2, "far": 0.8}
_WIDTHS = np.array(list(_BANDWIDTHS.values()))

_PROTOCOL = (
    *("patients", "cohort_size", "cap", "target_risk", "may_fall", "dlt_weight"),
    *("overdose_weight", "urgency", "last_cohort", "reach", "dlts_left"),
    *("climbed", "error_scale", "has_levels", "level_gap"),
)
_NOISE = "noise", "noise_support"
_LINE = "level", "headroom", "slope", "distance", "support"
_FEATURES = (
    *STATUS_FEATURES,
    *RESPONSE_FEATURES,
    *_PROTOCOL,
    *_NOISE,
    *(f"{width}_{name}" for width in _BANDWIDTHS for name in _LINE),
)
_FIRST_RESPONSE, _FIRST_PROTOCOL = len(STATUS_FEATURES), _FEATURES.index(_PROTOCOL[0])
_FIRST_NOISE, _LINE_WIDTH = _FEATURES.index(_NOISE[0]), len(_LINE)


class PortableObserver(TrustedObserver):
    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        return _FEATURES

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        design, out = batch.design, np.zeros((len(batch), len(_FEATURES)), np.float32)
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
        climbed = max(status.last_dose - rules.min_dose, 0.01 * rules.dose_range)
        describe_status(rules, status, lane, out)
        _describe_protocol(rules, risk_quantile, status, climbed, out[lane, _FIRST_PROTOCOL:])
        if not status.n:
            continue
        first, size = status.n - status.last_patients, status.last_patients
        describe_patients(rules, responses, lane, first, size, out, _FIRST_RESPONSE)
        count, scatter, freedom = group_by_dose(rules, doses, responses, lane, status.n, groups)
        between = max(count - 2, 0)
        sigma = math.sqrt((scatter + _roughness(groups[:count])) / (freedom + between))
        row = out[lane, _FIRST_NOISE:]
        row[0] = clip(log(10 * sigma / rules.threshold), -LIMIT, LIMIT)
        row[1] = squash(freedom + between - 0.5)
        aim = rules.threshold - risk_quantile * sigma  # the mean response at the MTD
        for k, width in enumerate(_WIDTHS):
            level, slope, support = fit_line(groups[:count], width * climbed, climbed)
            line = row[2 + _LINE_WIDTH * k :]
            line[0] = clip(level / rules.threshold, -LIMIT, LIMIT)
            line[1] = squash((aim - level) / sigma)
            line[2] = squash(2 * slope * climbed / rules.threshold)
            rise = max(slope * rules.dose_range, 0.3 * rules.threshold)
            line[3] = squash(30 * (aim - level) / rise)
            line[4] = squash(support)


@inlined
def _describe_protocol(
    rules: Rules, risk_quantile: float, status: Status, climbed: float, row: NDArray
) -> None:
    left, cap = max(cohorts_left(rules, status.n), 1), rules.max_step / rules.dose_range
    total = rules.error_weight + rules.patients * (rules.dlt_weight + rules.overdose_weight)
    per_trial = 3 * rules.patients / total if total else 0.0
    above = level_above(rules, status.last_dose + dose_tolerance(rules))
    features = (
        log(rules.patients / 45),
        log(rules.cohort_size / 3),
        0.5 * log(10 * cap),
        risk_quantile,
        1.0 if rules.max_fall else 0.0,
        rules.dlt_weight * per_trial,
        rules.overdose_weight * per_trial,
        1 / left,
        2.0 if left == 1 else 0.0,
        0.5 * log(cap * left),
        squash(min(rules.max_dlts - status.dlts + 1, 20)),
        0.5 * log(3 * climbed / rules.dose_range),
        climbed / (climbed + rules.min_dose),
        1.0 if rules.level_count else 0.0,
        (above - status.last_dose) / rules.dose_range if above < math.inf else 0.0,
    )
    for k, value in enumerate(features):
        row[k] = clip(value, -LIMIT, LIMIT)


@kernel
def _roughness(groups: Floats) -> float:
    """Each inner group's squared distance from the chord of its neighbours, in units of one
    patient's variance. It shows the noise where no dose repeats (Gasser et al., 1986).
    """
    total = 0.0
    for k in range(1, len(groups) - 1):
        after, here, before = groups[k - 1], groups[k], groups[k + 1]
        rise, fall = abs(here[0] - before[0]), abs(after[0] - here[0])
        share = rise / (rise + fall) if rise + fall else 0.5
        miss = here[1] - share * after[1] - (1 - share) * before[1]
        total += miss**2 / (1 / here[2] + share**2 / after[2] + (1 - share) ** 2 / before[2])
    return total
