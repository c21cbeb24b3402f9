"""`evaluate`: several policies on the same patients."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field

from dose_env._engine import STOP_REASONS
from dose_env._progress import progress
from dose_env._settings import Count, Settings
from dose_env._streams import as_seed
from dose_env._task import ModelLike, ProtocolLike, ScenarioLike, Task, WeightsLike
from dose_env.experiments._policies import PolicyLike, as_policies
from dose_env.experiments._results import Results, reference_labels
from dose_env.experiments._simulate import largest_chunk, outcomes
from dose_env.policies._base import prepare

# Results take about 100 bytes a row.
MAX_ROWS = 100_000_000

Result = TypeVar("Result")


class Run(Settings):
    trials: Count
    workers: Annotated[Count, Field(le=1024)]


def evaluate(
    policies: Mapping[str, PolicyLike] | Iterable[str],
    *,
    trials: int = 10_000,
    seed: int = 0,
    workers: int = 1,
    model: ModelLike = "1pld",
    scenario: ScenarioLike = "prior",
    protocol: ProtocolLike = None,
    weights: WeightsLike = "balanced",
) -> Results:
    """Run every policy on the same truths and patients.

    Trial i depends on `seed` and i alone: not on `trials`, `workers` or the other policies.

    Args:
        policies: Labels mapped to policies, or a list of names as on the command line. A policy
            is a callable from a `TrialState` to a dose, a name, or a name with settings such as
            `{"name": "mc-rollout", "paths": 200}`. Include EWOC to get differences from it.
        trials: How many each policy runs.
        seed: Fixes the truths, the patients and every policy's random choices.
        workers: How many processes share the work.
        model, scenario, protocol, weights: The task, as for `DoseFindingEnv`.
    """
    run, seed = Run(trials=trials, workers=workers), as_seed(seed)
    task, chosen = Task(model, scenario, protocol, weights), as_policies(policies)
    trials, rows = run.trials, run.trials * len(chosen)
    if rows > MAX_ROWS:
        raise ValueError(f"trials × policies may be at most {MAX_ROWS:,}, got {rows:,}")

    for policy in chosen.values():
        prepare(policy, task.design)

    size = min(largest_chunk(task), -(-trials // (16 * run.workers)))
    chunks = [range(first, min(first + size, trials)) for first in range(0, trials, size)]
    jobs = [(task, *item, seed, chunk) for item in chosen.items() for chunk in chunks]
    columns: dict[str, Any] = {"policy": np.repeat(np.arange(len(chosen), dtype=np.int32), trials)}
    filled = 0
    with progress("Running trials", rows) as advance:
        for part in _map(outcomes, jobs, run.workers):
            count = len(part["trial"])
            for name, values in part.items():
                if name not in columns:
                    columns[name] = np.empty(rows, values.dtype)
                columns[name][filled : filled + count] = values
            filled += count
            advance(count)

    for name, categories in ("policy", chosen), ("stop_reason", STOP_REASONS):
        columns[name] = pd.Categorical.from_codes(columns[name], pd.Index(list(categories)))
    return Results(pd.DataFrame(columns, copy=False), **reference_labels(task, chosen))


def _map(function: Callable[..., Result], jobs: list[Any], workers: int) -> Iterator[Result]:
    if workers == 1:
        return (function(*job) for job in jobs)

    # Unlike a study's pool, joblib's keeps its processes, so that a second call starts at once.
    from joblib import Parallel, delayed

    pool = Parallel(workers, return_as="generator", max_nbytes=None)
    return pool(delayed(function)(*job) for job in jobs)
