"""The "belief" observation: the totals, the admissible interval and the posterior."""

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import (
    LIMIT,
    STATUS_FEATURES,
    TrustedObserver,
    describe_status,
    position,
)
from dose_env.support import Floats, Records, asinh, clip, in_place
from dose_env.trial import Rules

TRIAL_FEATURES = (
    *STATUS_FEATURES,
    "mtd_alpha_quantile",
    "mtd_median",
    "mtd_spread",
    "median_above_low",
    "median_above_high",
    "pace",
)

_TRIAL_WIDTH = len(TRIAL_FEATURES)
_FIRST_DISTANCE = TRIAL_FEATURES.index("mtd_spread")
_DISTANCES = _TRIAL_WIDTH - _FIRST_DISTANCE


class BeliefObserver(TrustedObserver):
    def __init__(self) -> None:
        self._distances = np.empty(0)

    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        return *TRIAL_FEATURES, *batch.design.prior.feature_names

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        return self._observe(batch, 0)

    def _observe(self, batch: TrialBatch, spare: int) -> NDArray[np.float32]:
        """The observation, followed by `spare` columns of zeros."""
        statuses, beliefs = batch.statuses, batch.beliefs
        description, lanes = beliefs.describe(), len(statuses)
        if len(self._distances) != lanes * _DISTANCES:
            self._distances = np.empty(lanes * _DISTANCES)
        out = np.zeros((lanes, _TRIAL_WIDTH + len(description) - 1 + spare), np.float32)
        _observe_belief(
            batch.design.rules, statuses, beliefs.quantile, description, self._distances, out
        )
        return out


@in_place
def _observe_belief(
    packed: Records[Rules],
    statuses: Records[Status],
    quantiles: Floats,
    description: Floats,
    distances: Floats,
    out: NDArray,
) -> None:
    # A loop reads all that it needs before it writes. The compiler must take any write to have
    # changed the rules, and would divide by them afresh.
    rules, lanes = packed[0], len(statuses)
    percent = 100 / rules.dose_range
    for lane in range(lanes):
        status, quantile, median = statuses[lane], quantiles[lane], description[0, lane]
        reach = max((rules.patients - status.n) / rules.cohort_size, 1.0) * rules.max_step
        positions = position(rules, quantile), position(rules, median)
        gaps = (
            (median - quantile) * percent,
            (median - status.low) * percent,
            (median - status.high) * percent,
            10 * (median - status.last_dose) / reach,
        )
        describe_status(rules, status, lane, out)
        out[lane, 5], out[lane, 6] = positions
        for k in range(_DISTANCES):
            distances[np.uint64(lane * _DISTANCES + k)] = gaps[k]

    # Good dosing turns on the last percent or two below the MTD, where asinh keeps the detail.
    # This loop stands alone so that it vectorises.
    for index in range(len(distances)):
        distances[index] = clip(asinh(distances[index]) * (1 / 3), -LIMIT, LIMIT)

    for lane in range(lanes):
        for k in range(_DISTANCES):
            out[lane, _FIRST_DISTANCE + k] = distances[np.uint64(lane * _DISTANCES + k)]
    for k in range(len(description) - 1):
        features, column = description[k + 1], np.uint64(_TRIAL_WIDTH + k)
        for lane in range(lanes):
            out[lane, column] = clip(features[lane], -LIMIT, LIMIT)
