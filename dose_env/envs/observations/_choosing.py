"""Where the estimate is chosen, each of our observations says whether this step names it."""

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.envs.observations._base import TrustedObserver
from dose_env.support import Records, in_place


class WithChoosing(TrustedObserver):
    def __init__(self, observer: TrustedObserver) -> None:
        self._observer = observer

    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        return *self._observer.feature_names(batch), "choosing"

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        features = self._observer.observe(batch)
        out = np.empty((len(features), features.shape[1] + 1), np.float32)
        _append(features, batch.statuses, out)
        return out


@in_place
def _append(features: NDArray, statuses: Records[Status], out: NDArray) -> None:
    for lane in range(len(out)):
        for k in range(features.shape[1]):
            out[lane, k] = features[lane, k]
        out[lane, -1] = statuses[lane].choosing
