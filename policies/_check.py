"""The conformance check that every policy should pass."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from dose_env._engine import Trials
from dose_env._settings import Count, Settings
from dose_env._states import States
from dose_env._streams import as_seed, study_seeds
from dose_env._task import ModelLike, ProtocolLike, ScenarioLike, Task, WeightsLike
from dose_env._types import Floats, Ints
from dose_env.policies._base import Policy, PolicyError, decide, prepare


class Check(Settings):
    trials: Annotated[Count, Field(ge=2, le=10_000)]


def check_policy(
    policy: Policy,
    *,
    trials: int = 12,
    seed: int = 0,
    model: ModelLike = "1pld",
    scenario: ScenarioLike = "prior",
    protocol: ProtocolLike = None,
    weights: WeightsLike = "balanced",
) -> None:
    """Raise a `ValueError` that says what is wrong, unless comparisons can rely on `policy`.

    It must ask for finite doses, for the same ones when trials are run again from their seeds, and
    for the same ones whether trials are run together or one at a time. A policy that keeps a
    memory between calls fails, and so does one that draws from anything but `state.rng()`.

    Args:
        policy: Any callable from a `TrialState` to a dose.
        trials, seed: The trials that it is run on, three times over.
        model, scenario, protocol, weights: The task, as for `DoseFindingEnv`.
    """
    if not callable(policy) or isinstance(policy, type):
        raise ValueError(f"a policy is a callable such as EWOC(), got {policy!r}")
    task = Task(model, scenario, protocol, weights)
    seeds = study_seeds(as_seed(seed), range(Check(trials=trials).trials))
    prepare(policy, task.design)

    in_batch, singly = partial(decide, policy), partial(decide, lambda state: policy(state))
    first = _requests(in_batch, task, seeds)
    _compare(first, _requests(in_batch, task, seeds), seeds, "when run again from the same seed")
    alone = np.concatenate([_requests(singly, task, one) for one in seeds[:, None]])
    _compare(first, alone, seeds, "when run singly instead of in a batch")


def _requests(ask: Callable[[States], Floats], task: Task, seeds: Ints) -> Floats:
    """The dose asked for in each trial and cohort, and zero after a trial's end."""
    trials = Trials.start(task, seeds)
    requests = np.zeros((len(seeds), task.design.protocol.cohorts))
    for cohort, column in enumerate(requests.T):
        going = ~trials.states.records["done"]
        if not going.any():
            break
        try:
            column[going] = ask(trials.states)[going]
            for lane in np.flatnonzero(~np.isfinite(column)).tolist():
                raise PolicyError(f"returned {column[lane]}, but a dose must be finite", lane)
        except PolicyError as error:
            where = _where(cohort, seeds[error.lane])
            raise ValueError(f"{where}, the policy {error}") from error.__cause__
        trials.requests[:] = column
        trials.step()
    return requests


def _compare(first: Floats, second: Floats, seeds: Ints, change: str) -> None:
    for lane, cohort in np.argwhere(first != second):
        raise ValueError(
            f"{_where(cohort, seeds[lane])}, the policy asked for {first[lane, cohort]}, but for "
            f"{second[lane, cohort]} {change}. It must depend on the state alone, and draw any "
            f"random numbers from state.rng()"
        )


def _where(cohort: int, seed: int) -> str:
    return f"for cohort {cohort + 1} of the trial with seed {seed}"
