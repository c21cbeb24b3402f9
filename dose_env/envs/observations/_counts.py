"""The "counts" observation: the patients and DLTs at each level, which sum up binary outcomes."""

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import (
    LIMIT,
    STATUS_FEATURES,
    TrustedObserver,
    describe_status,
)
from dose_env.support import Floats, Records, in_place
from dose_env.trial import Rules, is_dlt, level_index

_FIRST_COUNT = len(STATUS_FEATURES)


class CountsObserver(TrustedObserver):
    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        if batch.protocol.dose_levels is None:
            raise ValueError("observation='counts' needs a protocol with dose_levels")
        levels = range(1, len(batch.protocol.dose_levels) + 1)
        counts = [f"level{k}_{name}" for k in levels for name in ("patients", "dlts")]
        return *STATUS_FEATURES, *counts

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        width = _FIRST_COUNT + 2 * len(batch.protocol.dose_levels or ())
        out = np.zeros((len(batch.statuses), width), np.float32)
        _observe(batch.design.rules, batch.statuses, batch.dose_log, batch.response_log, out)
        return out


@in_place
def _observe(
    packed: Records[Rules],
    statuses: Records[Status],
    doses: Floats,
    responses: Floats,
    out: NDArray,
) -> None:
    """Counts are in quarters of the trial's patients, so that they are of order one."""
    rules = packed[0]
    for lane in range(len(statuses)):
        describe_status(rules, statuses[lane], lane, out)
        dose, column = -1.0, 0
        for patient in range(statuses[lane].n):
            if doses[lane, patient] != dose:
                dose = doses[lane, patient]
                column = _FIRST_COUNT + 2 * level_index(rules, dose)
            out[lane, column] += 1
            out[lane, column + 1] += is_dlt(rules, responses[lane, patient])
        for k in range(_FIRST_COUNT, out.shape[1]):
            out[lane, k] = min(out[lane, k] * (4 / rules.patients), LIMIT)
