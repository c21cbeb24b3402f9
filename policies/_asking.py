"""Asking any policy about a batch, and saying in which trial it failed."""

import math
import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from dose_env.engine import Decide, Design, TrialBatch, TrialState, batch_of, new_batch
from dose_env.envs import are_doses, as_dose, stop_hint
from dose_env.policies._base import BatchPolicy, Policy
from dose_env.support import Floats, in_place


class PolicyError(ValueError):
    """A policy raised, or returned something that is no dose, in one lane of a batch."""

    def __init__(self, problem: str, lane: int) -> None:
        super().__init__(problem)
        self.lane = lane


def prepare(policy: Policy, design: Design) -> None:
    """Let a policy refuse a design that does not fit, and do any slow set-up."""
    if isinstance(policy, BatchPolicy):
        policy.for_batch(new_batch(design, 1))


def decider(policy: Policy, batch: TrialBatch) -> Decide:
    """A function for `Trials.run` that takes these new trials to their ends."""
    if is_batched(policy):
        return partial(_ask_together, policy.for_batch(batch), policy)
    return partial(_ask_singly, policy)


def ask(policy: Policy, state: TrialState) -> float:
    """The dose that a policy asks for in one state."""
    return _ask_singly(policy, batch_of(state)).item()


def is_batched(policy: Policy) -> TypeGuard[BatchPolicy]:
    # A subclass that overrides `__call__` means what it says there.
    return isinstance(policy, BatchPolicy) and type(policy).__call__ is BatchPolicy.__call__


def _ask_singly(policy: Policy, batch: TrialBatch) -> Floats:
    doses = np.zeros(len(batch))
    for lane in _running(batch):
        try:
            dose = policy(batch[lane])
        except PolicyError as error:
            raise PolicyError(str(error), lane) from error.__cause__
        except Exception as error:
            raise PolicyError(_raised(error), lane) from error
        try:
            doses[lane] = as_dose(dose, batch.protocol)
        except ValueError:
            raise PolicyError(_no_dose(dose), lane) from None
    return doses


def _ask_together(
    decide: Callable[[TrialBatch], ArrayLike], policy: Policy, batch: TrialBatch
) -> Floats:
    try:
        answer = decide(batch)
    except PolicyError:
        raise
    except Exception as error:
        _ask_singly(policy, batch)  # which names the trial, if one alone is enough to fail
        problem = f"{_raised(error)}, when asked about {len(batch):,} trials together"
        raise PolicyError(problem, _running(batch)[0]) from error
    return numbers_for_lanes(answer, batch, "dose")


def numbers_for_lanes(answer: Any, batch: TrialBatch, kind: str) -> Floats:
    """A policy's answer as a new array with a finite number for each lane, or a dose."""
    lanes = len(batch)
    try:
        given = np.asarray(answer)
    except (TypeError, ValueError):
        given = np.asarray(None)
    if given.dtype.kind not in "fiu":
        problem = f"returned {reprlib.repr(answer)}, which is no array of numbers"
        raise PolicyError(problem, _running(batch)[0])
    if given.shape not in ((lanes,), (lanes, 1)):
        problem = f"returned shape {given.shape}, but one {kind} for each lane has shape ({lanes},)"
        raise PolicyError(problem, _running(batch)[0])
    numbers = np.array(given.reshape(lanes), np.float64)
    if not _all_finite(numbers):
        numbers[batch.statuses["done"]] = 0.0
        sound = are_doses(numbers, batch.protocol) if kind == "dose" else np.isfinite(numbers)
        if not sound.all():
            raise PolicyError(_no_dose(numbers.item(sound.argmin())), int(sound.argmin()))
    return numbers


@in_place
def _all_finite(numbers: Floats) -> bool:
    finite = True
    for number in numbers:
        finite &= abs(number) < math.inf
    return finite


def _running(batch: TrialBatch) -> list[int]:
    return np.flatnonzero(~batch.statuses["done"]).tolist()


def _no_dose(value: object) -> str:
    return f"returned {value!r}, which is no finite number{stop_hint(value)}"


def _raised(error: Exception) -> str:
    return f"raised {type(error).__name__}: {error}"
