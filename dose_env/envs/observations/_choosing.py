"""Where the estimate is chosen, each of our observations says whether this step names it."""

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import TrialBatch
from dose_env.envs.observations._base import TrustedObserver


class WithChoosing(TrustedObserver):
    def __init__(self, observer: TrustedObserver) -> None:
        self._observer = observer

    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        return *self._observer.feature_names(batch), "choosing"

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        parts = self._observer.observe(batch), batch.statuses["choosing"][:, None]
        return np.concatenate(parts, axis=1, dtype=np.float32)
