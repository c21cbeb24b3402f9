"""A user's own observer, with its answers checked."""

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import TrialBatch
from dose_env.envs.observations._base import Observer, TrustedObserver


class CheckedObserver(TrustedObserver):
    def __init__(self, observer: Observer) -> None:
        self._observer, self._name = observer, type(observer).__name__
        self.bounds = observer.bounds

    def feature_names(self, batch: TrialBatch) -> tuple[str, ...]:
        names = self._observer.feature_names(batch)
        if isinstance(names, str) or not len(names) or not all(isinstance(n, str) for n in names):
            raise ValueError(f"{self._name}.feature_names must give some names, got {names!r}")
        return tuple(names)

    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        names, answer = self.feature_names(batch), self._observer.observe(batch)
        try:
            values = np.asarray(answer, np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self._name}.observe must give numbers: {error}") from None
        if values.shape != (len(batch), len(names)):
            raise ValueError(
                f"{self._name}.observe must give shape (lanes, features), which is "
                f"{(len(batch), len(names))}, got {values.shape}"
            )
        low, high = self.bounds
        sound = np.isfinite(values) & (low <= values) & (values <= high)
        if not sound.all():
            lane, feature = np.argwhere(~sound)[0]
            raise ValueError(
                f"{self._name}.observe gave {values[lane, feature]} for {names[feature]!r}, which "
                f"must be finite and within its bounds, {low:g} to {high:g}"
            )
        return values.astype(np.float32, order="C")
