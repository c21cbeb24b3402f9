"""The "cohort" observation: the totals, the admissible interval and the last cohort alone.

It holds no posterior, so an agent must remember what it has seen.
"""

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import (
    RESPONSE_FEATURES,
    STATUS_FEATURES,
    TrustedObserver,
    describe_patients,
    describe_status,
)
from dose_env.support import Floats, Records, in_place
from dose_env.trial import Rules

_FEATURES = *STATUS_FEATURES, *RESPONSE_FEATURES
_FIRST_RESPONSE = len(STATUS_FEATURES)


class CohortObserver(TrustedObserver):
    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        return _FEATURES

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        out = np.zeros((len(batch.statuses), len(_FEATURES)), np.float32)
        _observe(batch.design.rules, batch.statuses, batch.toxicity_log, out)
        return out


@in_place
def _observe(
    packed: Records[Rules], statuses: Records[Status], responses: Floats, out: NDArray
) -> None:
    rules = packed[0]
    for lane in range(len(statuses)):
        status = statuses[lane]
        describe_status(rules, status, lane, out)
        first, size = status.n - status.last_patients, status.last_patients
        if size:
            describe_patients(rules, responses, lane, first, size, out, _FIRST_RESPONSE)
