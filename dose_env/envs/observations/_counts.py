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
from dose_env.trial import Rules, dose_tolerance, is_dlt, place_of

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
        _observe(batch.design.rules, batch.statuses, batch.dose_log, batch.toxicity_log, out)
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
    scale, levels = np.float32(4 / rules.patients), rules.levels[: rules.level_count]
    for lane in range(len(statuses)):
        describe_status(rules, statuses[lane], lane, out)
        n, first = statuses[lane].n, 0
        while first < n:
            # A history's cohort may hold several doses. Then its patients are taken one by one.
            dose, size, dlts, uneven = doses[lane, first], min(rules.cohort_size, n - first), 0, 0
            for patient in range(first, first + size):
                dlts += is_dlt(rules, responses[lane, patient])
                uneven |= doses[lane, patient] != dose
            if uneven:
                size, dlts = 1, is_dlt(rules, responses[lane, first])
            column = _FIRST_COUNT + 2 * place_of(levels, dose_tolerance(rules), dose)
            out[lane, column] += size
            out[lane, column + 1] += dlts
            first += size
    for lane in range(len(statuses)):
        for k in range(_FIRST_COUNT, out.shape[1]):
            out[lane, np.uint64(k)] = min(out[lane, np.uint64(k)] * scale, np.float32(LIMIT))
