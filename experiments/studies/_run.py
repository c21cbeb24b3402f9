"""Running a study into its folder, or going on with one that was cut short."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv

import dose_env
from dose_env.experiments.evaluation import (
    Yardsticks,
    as_policies,
    check_exact_regret,
    check_workers,
    cluster_pool,
    largest_chunk,
    local_pool,
    reference_labels,
)
from dose_env.experiments.studies._chunks import Chunk, run_chunk
from dose_env.experiments.studies._csv import as_cell, as_csv
from dose_env.experiments.studies._file import read_study
from dose_env.experiments.studies._folder import (
    SUMMARY_CSV,
    TRIALS_CSV,
    Folder,
    TaskPlan,
    sole_writer,
)
from dose_env.experiments.studies._settings import LABEL_COLUMNS, Study
from dose_env.experiments.studies._summary import summarise
from dose_env.policies import Policy, prepare
from dose_env.support import atomic_write, blaming, progress

# Even a short study has chunks enough to share out, and to lose little when it is cut short.
_MIN_CHUNKS = 16


def run_study(
    study: str | PathLike[str] | Mapping[str, Any],
    folder: str | PathLike[str],
    *,
    workers: int = 1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run every policy on every task of a study, and return its summary. `load` reads the rest.

    If the folder holds part of this study, the run goes on from there. The results depend on
    neither that, nor `workers`, nor `scheduler`.

    Args:
        study: A study file, or a mapping with the same keys.
        folder: A new or empty folder, or one that holds this study.
        workers: How many local processes share the work.
        scheduler: The address of a Dask scheduler, whose workers then do it.
    """
    chosen = Study.of(study) if isinstance(study, Mapping) else read_study(Path(study))
    workers, path = check_workers(workers), Path(folder)
    if scheduler is not None and workers != 1:
        raise ValueError("give workers or a scheduler, not both: a cluster has its own workers")

    # Whatever can be refused is refused before anything is written.
    Folder.find(path, chosen)
    policies = as_policies(chosen.policies)
    pool = local_pool(workers) if scheduler is None else cluster_pool(scheduler)
    plans = _plan(chosen, policies)

    with pool as executor, sole_writer(path):
        saved = Folder.find(path, chosen) or Folder.create(path, chosen, plans)
        with progress("Running trials", chosen.cells * chosen.trials) as advance:
            work = partial(run_chunk, policies)
            for chunk, contents in executor.run(work, _to_do(saved, advance)):
                (path / SUMMARY_CSV).unlink(missing_ok=True)  # if a lost chunk is being restored
                saved.write(chunk.name, contents)
                advance(len(chunk.trials))
        summary = summarise(saved)
        if not (saved.finished and (path / TRIALS_CSV).exists()):
            _finish(saved, summary)
    return summary


def _plan(study: Study, policies: Mapping[str, Policy]) -> list[TaskPlan]:
    # Solving a planner's tables takes a while, so first see that every task can be built.
    for labels in study.tasks:
        task = study.task(labels)
        if study.exact_regret:
            with blaming(str(labels)):
                check_exact_regret(task)
    plans = []
    for labels in study.tasks:
        task = study.task(labels)
        for label, policy in policies.items():
            with blaming(f"{label} on {labels}"):
                prepare(policy, task.design)
        size = min(largest_chunk(task, policies.values()), -(-study.trials // _MIN_CHUNKS))
        known = Yardsticks.of(task, exact_regret=study.exact_regret, cost_limit=study.cost_limit)
        plans.append(
            TaskPlan(chunk_size=size, yardsticks=known, **reference_labels(task, policies))
        )
    return plans


def _to_do(folder: Folder, skip: Callable[[int], None]) -> Iterator[Chunk]:
    study, version = folder.study, dose_env.__version__
    for task, labels in enumerate(study.tasks):
        arguments, known = json.dumps(study.arguments(labels)), folder.plans[task].yardsticks
        for position, policy in enumerate(study.policies):
            for name, trials in folder.chunks(task, position):
                if folder.holds(name):
                    skip(len(trials))
                else:
                    yield Chunk(
                        name, labels, arguments, policy, study.trial_seed, trials, version, known
                    )


def _finish(folder: Folder, summary: pd.DataFrame) -> None:
    """Gather the trials into one CSV file, then write the summary, which marks the end."""
    names = (name for cell in folder.cells() for name, _ in folder.chunks(*cell))
    with atomic_write(folder.path / TRIALS_CSV) as file:
        for number, name in enumerate(names):
            table = folder.read("trials", name)
            for position, column in enumerate(LABEL_COLUMNS):
                cells = pa.repeat(as_cell(table[column][0].as_py()), len(table))
                table = table.set_column(position, column, cells)
            csv.write_csv(table, file, csv.WriteOptions(include_header=number == 0))
    with atomic_write(folder.path / SUMMARY_CSV) as file:
        file.write(as_csv(summary.reset_index()))
