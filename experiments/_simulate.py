"""Running one policy through a chunk of a study's trials."""

from collections.abc import Callable

import numpy as np

from dose_env._engine import Trials
from dose_env._streams import study_seeds
from dose_env._task import Task
from dose_env._types import Floats
from dose_env.models._batch import BeliefList
from dose_env.policies._base import Policy, PolicyError, decide


def largest_chunk(task: Task) -> int:
    """Enough lanes to hide Python's overhead, and few enough to stay in the processor's cache."""
    if isinstance(task.design.prior._batch(1), BeliefList):
        return 32
    return max(min(2048, 2**19 // task.design.protocol.patients), 1)


def simulate(
    task: Task,
    label: str,
    policy: Policy,
    seed: int,
    chunk: range,
    *,
    noise: Floats | None = None,
    step: Callable[[Trials], object] = Trials.step,
) -> Trials:
    """Run the trials numbered `chunk` to their ends.

    `noise` replaces their patients. `step` treats each cohort, and may keep a record of it.
    """
    seeds = study_seeds(seed, chunk)
    trials = Trials.start(task, seeds)
    if noise is not None:
        trials.noise[:] = noise
    while not trials.states.records["done"].all():
        try:
            trials.requests[:] = decide(policy, trials.states)
        except PolicyError as error:
            where = f"trial {chunk[error.lane]} (seed {seeds[error.lane]})"
            raise ValueError(f"in {where}, policy {label!r} {error}") from error.__cause__
        step(trials)
    return trials


def outcomes(
    task: Task, label: str, policy: Policy, seed: int, chunk: range
) -> dict[str, np.ndarray]:
    """A column for each result of the trials numbered `chunk`."""
    return result_columns(simulate(task, label, policy, seed, chunk), seed, chunk)


def result_columns(trials: Trials, seed: int, chunk: range) -> dict[str, np.ndarray]:
    return {
        "trial": np.arange(chunk.start, chunk.stop),
        "seed": study_seeds(seed, chunk),
        **trials.results(),
    }
