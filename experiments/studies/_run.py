"""Running a study into its folder: whatever of it the folder does not hold yet."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dose_env.experiments.evaluation import (
    Pool,
    Yardsticks,
    as_policies,
    check_exact_regret,
    check_workers,
    cluster_pool,
    largest_chunk,
    local_pool,
    plain_interrupts,
    reference_labels,
)
from dose_env.experiments.studies._chunks import Chunk, chunks_of, run_chunk
from dose_env.experiments.studies._csv import as_csv, trials_as_csv
from dose_env.experiments.studies._damage import check_whole, checksum_of, find_damage, listing
from dose_env.experiments.studies._file import read_study
from dose_env.experiments.studies._folder import Folder, sole_writer
from dose_env.experiments.studies._growth import check_may_grow, find, lay_out
from dose_env.experiments.studies._layout import TaskPlan, chunk_files
from dose_env.experiments.studies._losses import losses
from dose_env.experiments.studies._manifest import MANIFEST, SUMMARY_CSV, TRIALS_CSV
from dose_env.experiments.studies._recheck import contents_of, rechecked
from dose_env.experiments.studies._settings import Study
from dose_env.experiments.studies._summary import summarise
from dose_env.policies import Policy, prepare
from dose_env.support import atomic_write, blaming, progress

# Even a short study has chunks enough to share out, and to lose little when it is cut short.
_MIN_CHUNKS = 16
_SET_ASIDE = "set-aside"


class Outcome(NamedTuple):
    folder: Folder
    summary: pd.DataFrame
    new_trials: int


def run_study(
    study: str | PathLike[str] | Mapping[str, Any],
    folder: str | PathLike[str],
    *,
    workers: int = 1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run every policy on every task of a study, and return its summary. `load` reads the rest.

    Only what the folder lacks is computed: the rest of a run that was cut short, damaged files,
    and any trials, policies or tasks that the study has gained. The results depend on neither
    that, nor `workers`, nor `scheduler`.

    Args:
        study: A study file, or a mapping with the same keys.
        folder: A new or empty folder, or one that holds all or part of this study.
        workers: How many local processes share the work.
        scheduler: The address of a Dask scheduler, whose workers then do it.
    """
    return carry_out(study, Path(folder), workers, scheduler, tell=lambda news: None).summary


@plain_interrupts()
def carry_out(
    source: str | PathLike[str] | Mapping[str, Any],
    path: Path,
    workers: int,
    scheduler: str | None,
    tell: Callable[[str], None],
) -> Outcome:
    """`run_study`, which also tells why it computes again what was computed before."""
    study = Study.of(source) if isinstance(source, Mapping) else read_study(Path(source))
    workers = check_workers(workers)
    if scheduler is not None and workers != 1:
        raise ValueError("give workers or a scheduler, not both: a cluster has its own workers")
    if stored := _of_another_version(path):
        if not stored.finished or losses(stored.study, study) or losses(study, stored.study):
            check_may_grow(stored, study)
        check_whole(stored, strict=True)
        return Outcome(stored, summarise(stored), 0)

    # Whatever can be refused is refused before anything is written.
    policies = as_policies(study.policies)
    contents = contents_of(study, policies)
    find(path, study, contents)
    pool = local_pool(workers) if scheduler is None else cluster_pool(scheduler)
    plans = _plan(study, policies)

    with pool as executor, sole_writer(path):
        earlier = find(path, study, contents)
        if earlier is not None:
            contents = rechecked(earlier, study, contents, policies, executor, tell)
        folder = lay_out(path, study, plans, contents, earlier)
        if faults := _faults(path, earlier):
            tell(f"restoring {path}: {listing(faults)}")
        _set_aside_strays(folder)
        if earlier is not None and not faults and _is_finished_as(earlier, folder):
            return Outcome(earlier, summarise(earlier), 0)
        _begin(folder)
        new_trials = _fill(folder, policies, executor)
        summary = summarise(folder)
        return Outcome(_finish(folder, summary), summary, new_trials)


def _of_another_version(path: Path) -> Folder | None:
    with suppress(ValueError):  # `find` explains a folder that does not open
        folder = Folder.open(path)
        if folder.read_only and not folder.has_only_strays():
            return folder
    return None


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
        references = reference_labels(task, policies)
        plans.append(TaskPlan(chunk_size=size, yardsticks=known, cells=(), **references))
    return plans


def _faults(path: Path, earlier: Folder | None) -> list[str]:
    if earlier is None:
        return [f"{MANIFEST} is missing or damaged"] if any(chunk_files(path)) else []
    in_chunks, in_csvs = find_damage(earlier)
    return in_chunks + in_csvs


def _is_finished_as(earlier: Folder, planned: Folder) -> bool:
    finished = planned.manifest.finished_with(earlier.manifest.checksums)
    return earlier.finished and finished.to_bytes() == earlier.manifest.to_bytes()


def _set_aside_strays(folder: Folder) -> None:
    """Other programs read a table as all of its files, so it may hold no others."""
    if strays := folder.strays():
        aside = folder.path / _SET_ASIDE
        for stray in strays:
            (aside / stray.parent.name).mkdir(parents=True, exist_ok=True)
            stray.replace(aside / stray.parent.name / stray.name)
        warnings.warn(
            f"files that are no part of this study were moved to {aside}, {len(strays):,} in all",
            stacklevel=5,
        )


def _begin(folder: Folder) -> None:
    """From here on the study is unfinished, and no table of an earlier run stands for it."""
    for name in SUMMARY_CSV, TRIALS_CSV:
        (folder.path / name).unlink(missing_ok=True)
    folder.write_manifest()


def _fill(folder: Folder, policies: Mapping[str, Policy], executor: Pool) -> int:
    """Compute the chunks that the folder lacks, and count their trials."""
    new_trials = 0
    with progress("Running trials", folder.study.cells * folder.study.trials) as advance:

        def lacking() -> Iterator[Chunk]:
            for chunk in chunks_of(folder, policies):
                if folder.holds(chunk.name):
                    advance(len(chunk.trials))
                else:
                    yield chunk

        for chunk, files in executor.run(partial(run_chunk, policies), lacking()):
            folder.write(chunk.name, files)
            new_trials += len(chunk.trials)
            advance(len(chunk.trials))
    return new_trials


def _finish(folder: Folder, summary: pd.DataFrame) -> Folder:
    """Write the CSV files, and then their checksums, which mark the end."""
    with atomic_write(folder.path / TRIALS_CSV) as file:
        for number, name in enumerate(folder.names()):
            file.write(trials_as_csv(folder.read("trials", name), header=number == 0))
    with atomic_write(folder.path / SUMMARY_CSV) as file:
        file.write(as_csv(summary.reset_index()))
    checksums = {name: checksum_of(folder.path / name) for name in (TRIALS_CSV, SUMMARY_CSV)}
    finished = Folder(folder.path, folder.manifest.finished_with(checksums))
    finished.write_manifest()
    return finished
