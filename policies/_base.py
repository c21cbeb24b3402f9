"""What a policy is, and what the shipped ones have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dose_env.engine import TrialBatch, TrialState, batch_of
from dose_env.envs import as_dose
from dose_env.support import Floats, NamedSettings
from dose_env.trial import STOP

Policy: TypeAlias = Callable[[TrialState], float]


class BatchPolicy(ABC):
    """A policy that decides for a whole batch of trials at once. Write `decide`."""

    def __call__(self, state: TrialState) -> float:
        """The dose for the next cohort."""
        check_running(state)
        return as_dose(np.asarray(self.decide(batch_of(state))), state.protocol)

    @abstractmethod
    def decide(self, batch: TrialBatch) -> ArrayLike:
        """A dose for each lane, which depends on that lane alone.

        The doses of lanes that are done are ignored.
        """

    def for_batch(self, batch: TrialBatch) -> Callable[[TrialBatch], ArrayLike]:
        """The function that takes these new trials to their ends, called once for each step.

        By default it is `decide`. Override this to refuse a task that does not fit, to do slow
        set-up before work is shared out, or to keep a memory that gives `decide`'s doses sooner.
        """
        return self.decide


class NamedPolicy(NamedSettings, BatchPolicy):
    """A policy whose settings are pydantic fields, and whose `name` is a class variable."""


def check_running(state: TrialState) -> None:
    if not isinstance(state, TrialState):
        raise TypeError(
            f"a policy takes a TrialState, such as env.unwrapped.state, got {type(state).__name__}"
        )
    if state.done:
        raise ValueError("the trial has ended, so there is no dose to choose")


def check_doses(state: TrialState, doses: ArrayLike) -> Floats:
    """The doses whose Q values are asked for. They need not be admissible."""
    check_running(state)
    values = np.array(doses, dtype=np.float64, ndmin=1)
    low, high = state.protocol.min_dose, state.protocol.max_dose
    inside = (low <= values) & (values <= high)
    stops = (values == STOP) & (state.protocol.estimate == "chosen") & (state.n > 0)
    if values.ndim != 1 or not (inside | stops).all():
        raise ValueError(
            f"doses must be a sequence of numbers in [{low:g}, {high:g}], got {values}"
        )
    return values
