"""Running one policy through a chunk of a study's trials."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from dose_env.engine import Task, Trials, Watcher
from dose_env.experiments.evaluation._unreachable import unreachable
from dose_env.models import CompiledBelief
from dose_env.policies import Policy, PolicyError, decider, own_design
from dose_env.support import Floats, study_seeds


def largest_chunk(task: Task, policies: Iterable[Policy] = ()) -> int:
    """Enough lanes to hide Python's overhead, and few enough to stay in the processor's cache."""
    designs = task.design, *(own_design(policy, task.design) for policy in policies)
    if not all(isinstance(design.prior, CompiledBelief) for design in designs):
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
    watchers: Sequence[Watcher] = (),
) -> Trials:
    """Run the trials numbered `chunk` to their ends.

    `noise` replaces their patients.
    """
    trials = Trials.start(task, study_seeds(seed, chunk))
    if noise is not None:
        trials.noise[:] = noise
    with naming_the_trial(label, seed, chunk):
        return trials.run(decider(policy, trials.batch), watchers)


@contextmanager
def naming_the_trial(label: str, seed: int, chunk: range) -> Iterator[None]:
    """Say in which of the trials numbered `chunk` a policy failed."""
    try:
        yield
    except PolicyError as error:
        where = f"trial {chunk[error.lane]} (seed {study_seeds(seed, chunk)[error.lane]})"
        raise ValueError(f"in {where}, policy {label!r} {error}") from error.__cause__


def result_columns(trials: Trials, seed: int, chunk: range) -> dict[str, np.ndarray]:
    """A column for each result of the finished trials numbered `chunk`."""
    return {
        "trial": np.arange(chunk.start, chunk.stop),
        "seed": study_seeds(seed, chunk),
        **trials.results(),
        "unreachable": unreachable(trials),
    }
