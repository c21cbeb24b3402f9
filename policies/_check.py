"""The conformance check that every policy should pass."""

import numpy as np

from dose_env.engine import (
    ModelLike,
    ProtocolLike,
    ScenarioLike,
    Task,
    TrialBatch,
    Trials,
    Watcher,
    WeightsLike,
)
from dose_env.policies._asking import PolicyError, decider, prepare
from dose_env.policies._base import Policy
from dose_env.support import Floats, Ints, as_seed, check_count, study_seeds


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
    seeds = study_seeds(as_seed(seed), range(check_count("trials", trials, 2, 10_000)))
    prepare(policy, task.design)

    first = _requests(policy, task, seeds)
    _compare(first, _requests(policy, task, seeds), seeds, "when run again from the same seed")
    alone = [_requests(lambda state: policy(state), task, one) for one in seeds[:, None]]
    _compare(first, np.concatenate(alone), seeds, "when run singly instead of in a batch")


class _Requests(Watcher):
    """The dose asked for in each trial and cohort, and zero after a trial's end."""

    def __init__(self, batch: TrialBatch) -> None:
        self.doses, self.cohort = np.zeros((len(batch), batch.protocol.cohorts)), 0

    def before(self, trials: Trials) -> None:
        self.doses[:, self.cohort] = trials.requests
        self.cohort += 1


def _requests(policy: Policy, task: Task, seeds: Ints) -> Floats:
    trials = Trials.start(task, seeds)
    requests = _Requests(trials.batch)
    try:
        trials.run(decider(policy, trials.batch), [requests])
    except PolicyError as error:
        where = _where(requests.cohort, seeds[error.lane])
        raise ValueError(f"{where}, the policy {error}") from error.__cause__
    return requests.doses


def _compare(first: Floats, second: Floats, seeds: Ints, change: str) -> None:
    if (first != second).any():
        lane, cohort = np.argwhere(first != second)[0]
        raise ValueError(
            f"{_where(cohort, seeds[lane])}, the policy asked for {first[lane, cohort]}, but for "
            f"{second[lane, cohort]} {change}. It must depend on the state alone, and draw any "
            f"random numbers from state.rng()"
        )


def _where(cohort: int, seed: int) -> str:
    return f"for cohort {cohort + 1} of the trial with seed {seed}"
