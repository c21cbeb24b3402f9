"""The "history" observation: the belief's, and then a summary of each cohort."""

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import RESPONSE_FEATURES, describe_patients, position
from dose_env.envs.observations._belief import BeliefObserver
from dose_env.support import Floats, Records, in_place
from dose_env.trial import Rules, summarise

COHORT_FEATURES = "treated", "dose", *RESPONSE_FEATURES
_COHORT_WIDTH = len(COHORT_FEATURES)


class HistoryObserver(BeliefObserver):
    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        cohorts = range(1, batch.protocol.cohorts + 1)
        history = [f"cohort{k}_{name}" for k in cohorts for name in COHORT_FEATURES]
        return *super().feature_names(batch), *history

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        spare = _COHORT_WIDTH * batch.protocol.cohorts
        out = self._observe(batch, spare)
        logs = batch.dose_log, batch.toxicity_log
        _observe_history(batch.design.rules, batch.statuses, *logs, out.shape[1] - spare, out)
        return out


@in_place
def _observe_history(
    packed: Records[Rules],
    statuses: Records[Status],
    doses: Floats,
    responses: Floats,
    column: int,
    out: NDArray,
) -> None:
    """Patients are grouped by their position, so a history with uneven cohorts fits too."""
    rules = packed[0]
    for lane in range(len(statuses)):
        n, k = min(statuses[lane].n, rules.patients), column
        for first in range(0, n, rules.cohort_size):
            size = min(rules.cohort_size, n - first)
            out[lane, k] = 1
            out[lane, k + 1] = position(rules, summarise(doses, lane, first, size)[0])
            describe_patients(rules, responses, lane, first, size, out, k + 2)
            k += _COHORT_WIDTH
