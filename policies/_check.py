"""The conformance check that every policy should pass."""

import warnings

import numpy as np

from dose_env.engine import (
    DEFAULT_ID,
    ID_MODEL,
    ID_SCENARIO,
    ID_WEIGHTS,
    ProtocolLike,
    Task,
    TrialBatch,
    Trials,
    TrialState,
    Watcher,
    WeightsLike,
    task_of,
)
from dose_env.models import ModelLike
from dose_env.policies._asking import PolicyError, ask, decider, is_batched, prepare
from dose_env.policies._base import Policy
from dose_env.scenarios import ScenarioLike
from dose_env.support import Floats, Ints, as_seed, check_count, study_seeds

# A float32 network rounds differently in batches of other sizes. This is in dose ranges.
_ROUNDING = 1e-4


def check_policy(
    policy: Policy,
    *,
    trials: int = 12,
    seed: int = 0,
    env: str = DEFAULT_ID,
    model: ModelLike = ID_MODEL,
    scenario: ScenarioLike = ID_SCENARIO,
    protocol: ProtocolLike = None,
    weights: WeightsLike = ID_WEIGHTS,
) -> None:
    """Raise a `ValueError` that says what is wrong, unless comparisons can rely on `policy`.

    It must ask for finite doses, for the same ones when trials are run again from their seeds, and
    for the same ones whether trials are run together or one at a time. A policy that keeps a
    memory between calls fails, and so does one that draws from anything but `state.rng()`.

    Args:
        policy: Any callable from a `TrialState` to a dose.
        trials, seed: The trials that it is run on, three times over.
        env, model, scenario, protocol, weights: The task, as for `gym.make`.
    """
    if not callable(policy) or isinstance(policy, type):
        raise ValueError(f"a policy is a callable such as EWOC(), got {policy!r}")
    task = Task(**task_of(env, model=model, scenario=scenario, protocol=protocol, weights=weights))
    seeds = study_seeds(as_seed(seed), range(check_count("trials", trials, 2, 10_000)))
    prepare(policy, task.design)

    first = _requests(policy, task, seeds)
    _compare(first, _requests(policy, task, seeds), seeds, 0.0, "when run again from the same seed")
    alone = [_requests(lambda state: policy(state), task, one) for one in seeds[:, None]]
    rounding = _ROUNDING * task.design.protocol.dose_range
    _compare(first, np.concatenate(alone), seeds, rounding, "when run singly instead of in a batch")


class _Requests(Watcher):
    """The dose asked for in each trial and cohort, and zero after a trial's end."""

    def __init__(self, batch: TrialBatch) -> None:
        # A choice is one more step.
        self.doses, self.cohort = np.zeros((len(batch), batch.protocol.cohorts + 1)), 0

    def before(self, trials: Trials) -> None:
        self.doses[:, self.cohort] = np.where(trials.batch.done, 0.0, trials.requests)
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


def _compare(first: Floats, second: Floats, seeds: Ints, tolerance: float, change: str) -> None:
    if (differs := ~np.isclose(first, second, rtol=0, atol=tolerance)).any():
        lane, cohort = np.argwhere(differs)[0]
        raise ValueError(
            f"{_where(cohort, seeds[lane])}, the policy asked for {first[lane, cohort]}, but for "
            f"{second[lane, cohort]} {change}. It must depend on the state alone, and draw any "
            f"random numbers from state.rng()"
        )


def _where(cohort: int, seed: int) -> str:
    return f"for cohort {cohort + 1} of the trial with seed {seed}"


class _Answers(Watcher):
    """Each state that a policy was asked about, with its answer."""

    def __init__(self) -> None:
        self.given: list[tuple[TrialState, float]] = []

    def before(self, trials: Trials) -> None:
        answers = zip(trials.batch, trials.requests.tolist(), strict=True)
        self.given += [(state, dose) for state, dose in answers if not state.done]


def warn_of_memory(label: str, policy: Policy, task: Task, seeds: Ints) -> None:
    """Warn if a function of one state answers otherwise when asked again, in another order."""
    if is_batched(policy):
        return
    trials, answers = Trials.start(task, seeds), _Answers()
    try:
        trials.run(decider(policy, trials.batch), [answers])
        repeats = all(ask(policy, state) == dose for state, dose in reversed(answers.given))
    except PolicyError:
        repeats = False
    if not repeats:
        warnings.warn(
            f"policy {label!r} gave another answer when asked again about the same state, so it "
            "keeps a memory between calls or draws its own random numbers. Trials run side by "
            "side, which mixes their memories up, and its results may be wrong. Use "
            "from_actor(act, env=..., memory=...) or the state's history, and state.rng()",
            stacklevel=4,
        )
