"""What an observation must provide, and the scales that ours share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dose_env.engine import Status, TrialBatch
from dose_env.support import Floats, OwnsArrays, clip, inlined
from dose_env.trial import Rules, is_dlt, summarise

LIMIT = 10.0

STATUS_FEATURES = "n", "dlts", "last_dose", "admissible_low", "admissible_high"
RESPONSE_FEATURES = "response_mean", "response_sd", "dlt_share"


_LARGEST = float(np.finfo(np.float32).max)


class Observer(ABC):
    """Turns trials into rows of numbers. Give an instance as the env's `observation`.

    A row must depend on its own trial's state alone, so that a policy can make it again.
    """

    #: The observation space's ends.
    bounds: tuple[float, float] = -_LARGEST, _LARGEST

    @abstractmethod
    def feature_names(self, batch: TrialBatch) -> Sequence[str]:
        """A name for each feature. They may depend on the protocol, but not on a trial's course."""

    @abstractmethod
    def observe(self, batch: TrialBatch) -> ArrayLike:
        """An array of shape (lanes, features), with finite numbers for lanes that are done too."""


class TrustedObserver(OwnsArrays, Observer):
    """An observer whose arrays are new, float32, of the right shape and within its bounds."""

    bounds = -LIMIT, LIMIT

    @abstractmethod
    def observe(self, batch: TrialBatch) -> NDArray[np.float32]: ...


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


@inlined
def describe_patients(
    rules: Rules, responses: Floats, lane: int, first: int, size: int, out: NDArray, column: int
) -> None:
    """Write the `RESPONSE_FEATURES` of some patients into a lane's row, from `column` on."""
    dlts = 0
    for patient in range(first, first + size):
        dlts += is_dlt(rules, responses[lane, patient])
    mean, scatter = summarise(responses, lane, first, size)
    out[lane, column] = clip(mean / rules.threshold, -LIMIT, LIMIT)
    out[lane, column + 1] = min(10 * math.sqrt(scatter / size) / rules.threshold, LIMIT)
    out[lane, column + 2] = dlts / size


@inlined
def describe_status(rules: Rules, status: Status, lane: int, out: NDArray) -> None:
    """Write the `STATUS_FEATURES` at the start of a lane's row."""
    out[lane, 0], out[lane, 1], out[lane, 2], out[lane, 3], out[lane, 4] = (
        enrolled_share(rules, status),
        dlt_share(rules, status),
        position(rules, status.last_dose),
        position(rules, status.low),
        position(rules, status.high),
    )
