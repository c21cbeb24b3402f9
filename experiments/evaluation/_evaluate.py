"""`evaluate`: several policies on the same patients."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dose_env.engine import (
    DEFAULT_ID,
    ID_MODEL,
    ID_SCENARIO,
    ID_WEIGHTS,
    IDS,
    ProtocolLike,
    Task,
    WeightsLike,
    check_id,
    stop_reasons,
    task_of,
)
from dose_env.experiments.evaluation._levels import LevelLog, LevelTally
from dose_env.experiments.evaluation._policies import PolicyLike, as_policies
from dose_env.experiments.evaluation._regret import RegretLog, Tally
from dose_env.experiments.evaluation._results import Results, reference_labels
from dose_env.experiments.evaluation._simulate import largest_chunk, result_columns, simulate
from dose_env.experiments.evaluation._workers import Pool, local_pool
from dose_env.experiments.evaluation._yardsticks import Yardsticks
from dose_env.models import ModelLike
from dose_env.policies import Actor, Policy, prepare, warn_of_memory
from dose_env.scenarios import ScenarioLike
from dose_env.support import as_seed, check_count, check_memory, progress, study_seeds

MAX_ROWS = 100_000_000
# What a row of the results takes, and what pairing a policy with another takes for each trial.
_ROW_BYTES, _PAIR_BYTES = 140, 160


def evaluate(
    policies: Mapping[str, PolicyLike] | Iterable[str],
    *,
    trials: int = 10_000,
    seed: int = 0,
    workers: int = 1,
    env: str = DEFAULT_ID,
    model: ModelLike = ID_MODEL,
    scenario: ScenarioLike = ID_SCENARIO,
    protocol: ProtocolLike = None,
    weights: WeightsLike = ID_WEIGHTS,
    exact_regret: bool = False,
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
        env: The id whose task is run.
        model, scenario, protocol, weights: Changes to that task, as for `gym.make`.
        exact_regret: Whether to measure what each decision loses against the optimum's. That needs
            a task with a known optimum, under its prior.
    """
    task = Task(**task_of(env, model=model, scenario=scenario, protocol=protocol, weights=weights))
    chosen = as_policies(policies)
    trials, seed = check_count("trials", trials), as_seed(seed)
    if not isinstance(exact_regret, bool | np.bool_):
        raise ValueError(f"exact_regret must be True or False, got {exact_regret!r}")
    limit = IDS[check_id(env)].get("cost_limit")
    with local_pool(workers) as pool:
        return evaluate_in(
            pool, task, chosen, trials, seed, exact_regret=exact_regret, cost_limit=limit
        )


def evaluate_in(
    pool: Pool,
    task: Task,
    policies: Mapping[str, Policy],
    trials: int,
    seed: int,
    *,
    exact_regret: bool = False,
    cost_limit: float | None = None,
) -> Results:
    """`evaluate`, in a pool that is open already."""
    rows = trials * len(policies)
    if rows > MAX_ROWS:
        raise ValueError(f"trials × policies may be at most {MAX_ROWS:,}, got {rows:,}")
    check_memory(
        rows * _ROW_BYTES + (trials * _PAIR_BYTES if len(policies) > 1 else 0),
        f"the results of {rows:,} trials",
        "Run fewer, or use a study, which keeps its results on disk",
    )
    yardsticks = Yardsticks.of(task, exact_regret=exact_regret, cost_limit=cost_limit)
    for policy in policies.values():
        prepare(policy, task.design)

    jobs = [
        (label, chunk)
        for label, policy in policies.items()
        for chunk in _chunks(task, policy, trials, pool.size())
    ]
    first_rows = {label: position * trials for position, label in enumerate(policies)}
    columns: dict[str, Any] = {"policy": np.arange(len(policies), dtype=np.int32).repeat(trials)}
    tallies: dict[str, Tally] = {}
    levels: dict[str, LevelTally] = {}
    work = partial(_run_chunk, task, policies, seed, exact_regret)
    with progress("Running trials", rows) as advance:
        for (label, chunk), (part, tally, counts) in pool.run(work, jobs):
            if tally is not None:
                tallies[label] = tallies[label] + tally if label in tallies else tally
            if counts is not None:
                levels[label] = levels[label] + counts if label in levels else counts
            for name, values in part.items():
                if name not in columns:
                    columns[name] = np.empty(rows, values.dtype)
                columns[name][first_rows[label] :][chunk.start : chunk.stop] = values
            advance(len(chunk))

    for label, policy in policies.items():
        warn_of_memory(label, policy, task, study_seeds(seed, range(min(trials, 2))))
    for name, categories in (
        ("policy", policies),
        ("stop_reason", stop_reasons(task.design.protocol)),
    ):
        columns[name] = pd.Categorical.from_codes(columns[name], pd.Index(list(categories)))
    return Results(
        pd.DataFrame(columns, copy=False),
        **reference_labels(task, policies),
        _yardsticks=yardsticks,
        _tallies={label: tallies[label] for label in policies} if exact_regret else None,
        _levels={label: levels[label] for label in policies} if levels else None,
    )


def _chunks(task: Task, policy: Policy, trials: int, workers: int) -> list[range]:
    size = largest_chunk(task, [policy])
    # A network's rounding depends on the size of its batch, so that must not follow the workers.
    if not isinstance(policy, Actor):
        size = min(size, -(-trials // (16 * workers)))
    return [range(trials)[first : first + size] for first in range(0, trials, size)]


def _run_chunk(
    task: Task,
    policies: Mapping[str, Policy],
    seed: int,
    exact_regret: bool,
    job: tuple[str, range],
) -> tuple[dict[str, np.ndarray], Tally | None, LevelTally | None]:
    (label, chunk), protocol = job, task.design.protocol
    regrets, levels = (
        RegretLog() if exact_regret else None,
        LevelLog() if protocol.dose_levels else None,
    )
    watchers = [log for log in (regrets, levels) if log is not None]
    trials = simulate(task, label, policies[label], seed, chunk, watchers=watchers)
    columns = result_columns(trials, seed, chunk)
    if regrets is not None:
        columns["exact_regret"] = regrets.totals()
    return (
        columns,
        regrets.tally(protocol) if regrets else None,
        levels.tally(trials) if levels else None,
    )
