"""What an observation must provide, and the scales that ours share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.support import OwnsArrays, inlined
from dose_env.trial import Rules

LIMIT = 10.0


class Observer(OwnsArrays, ABC):
    """Turns trials into rows of numbers."""

    #: No feature lies outside these.
    bounds: tuple[float, float] = -LIMIT, LIMIT

    @abstractmethod
    def feature_names(self, batch: TrialBatch) -> Sequence[str]:
        """A name for each feature. They may depend on the task, but not on a trial's course."""

    @abstractmethod
    def observe(self, batch: TrialBatch) -> NDArray[np.float32]:
        """A new array of shape (lanes, features)."""


@inlined
def position(rules: Rules, dose: float) -> float:
    """A dose as a share of the range."""
    return (dose - rules.min_dose) * (1 / rules.dose_range)


@inlined
def enrolled_share(rules: Rules, status: Status) -> float:
    return min(status.n / rules.patients, 1.0)


@inlined
def dlt_share(rules: Rules, status: Status) -> float:
    """The DLTs as a share of the count that stops the trial."""
    return min(status.dlts / (rules.max_dlts + 1), 1.0)
