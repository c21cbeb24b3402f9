"""What the shipped policies have in common, and how any policy is asked about a batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dose_env._actions import as_dose
from dose_env._settings import NamedSettings
from dose_env._state import TrialState
from dose_env._states import States
from dose_env._task import Design
from dose_env._types import Floats

Policy: TypeAlias = Callable[[TrialState], float]


class BatchPolicy(ABC):
    """A policy that can decide for a whole batch of trials at once."""

    def __call__(self, state: TrialState) -> float:
        """The dose for the next cohort."""
        check_running(state)
        return self._decide(state._states()).item()

    @abstractmethod
    def _decide(self, states: States) -> Floats:
        """A dose for each lane, which depends on that lane alone. Lanes that are done get any."""

    def _prepare(self, design: Design) -> None:  # noqa: B027
        """Refuse a design that does not fit, and do any slow set-up, before work is shared out."""


class NamedPolicy(NamedSettings, BatchPolicy):
    """A shipped policy: frozen settings, with a name on the command line."""


class PolicyError(ValueError):
    """A policy raised, or returned something that is no dose, in one lane of a batch."""

    def __init__(self, problem: str, lane: int) -> None:
        super().__init__(problem)
        self.lane = lane


def prepare(policy: Policy, design: Design) -> None:
    if isinstance(policy, BatchPolicy):
        policy._prepare(design)


def decide(policy: Policy, states: States) -> Floats:
    """Ask any policy for a dose in every lane that goes on."""
    # A subclass that overrides `__call__` means what it says there.
    if isinstance(policy, BatchPolicy) and type(policy).__call__ is BatchPolicy.__call__:
        return policy._decide(states)
    doses = np.zeros(len(states))
    for lane in np.flatnonzero(~states.records["done"]).tolist():
        try:
            dose = policy(TrialState._of(states, lane))
        except Exception as error:
            raise PolicyError(f"raised {type(error).__name__}: {error}", lane) from error
        try:
            doses[lane] = as_dose(dose)
        except ValueError:
            raise PolicyError(f"returned {dose!r}, which is no finite number", lane) from None
    return doses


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
    if values.ndim != 1 or not ((low <= values) & (values <= high)).all():
        raise ValueError(
            f"doses must be a sequence of numbers in [{low:g}, {high:g}], got {values}"
        )
    return values
