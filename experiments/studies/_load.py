"""Reading a study back."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from dose_env.experiments.evaluation import LevelTally, Results, Tally, cohort_table, level_table
from dose_env.experiments.studies._damage import check_whole
from dose_env.experiments.studies._folder import Folder
from dose_env.experiments.studies._levels import level_tallies
from dose_env.experiments.studies._settings import LABEL_COLUMNS, TaskLabels
from dose_env.experiments.studies._summary import by_task, regret_tally
from dose_env.support import check_choice


@dataclass(frozen=True, eq=False)
class StudyResults(Results):
    """The results of every task of a study.

    Besides the columns of `Results`, `trials` has the labels that tell tasks apart: `model`,
    `scenario`, `protocol` and `weights`.
    """

    _folder: Folder = field(kw_only=True, repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        """The study, with every default spelt out. `run_study` takes it."""
        return self._folder.study.to_json()

    @cached_property
    def cohorts(self) -> pd.DataFrame:
        """A row for each cohort of each trial, read on first use."""
        return self._folder.frame("cohorts", self._folder.cells())

    def summary(self) -> pd.DataFrame:
        """The columns of `Results.summary`, with a row for each task and policy."""
        return by_task({labels: self._of_task(task).summary() for task, labels in self._tasks()})

    def select(self, **labels: str) -> Results:
        """One task's results, such as `select(scenario="linear")`. Name each axis that varies."""
        task = find_task(self._folder, labels)
        return replace(
            self._of_task(task), _tallies=self._tallies_of(task), _levels=self._levels_of(task)
        )

    def regret_by_cohort(self, statistic: str = "mean") -> pd.DataFrame:
        """That of `Results`, with a column for each task and policy."""
        tables = {
            tuple(labels): cohort_table(self._tallies_of(task), statistic)
            for task, labels in self._tasks()
        }
        return pd.concat(tables, axis=1, names=[*LABEL_COLUMNS])

    def by_level(self, statistic: str = "mean") -> pd.DataFrame:
        """That of `Results`, with rows for each task that has levels."""
        tables = {
            tuple(labels): level_table(tallies, statistic)
            for task, labels in self._tasks()
            if (tallies := self._levels_of(task))
        }
        return pd.concat(tables, names=[*TaskLabels._fields]) if tables else level_table(None)

    def _tasks(self) -> list[tuple[int, TaskLabels]]:
        """Those that have a finished policy. If none has, the first is there to say so."""
        tasks = list(enumerate(self._folder.study.tasks))
        return [(task, labels) for task, labels in tasks if self._done(task)] or tasks[:1]

    def _done(self, task: int) -> dict[str, tuple[int, int]]:
        folder = self._folder
        cells = {label: (task, policy) for policy, label in enumerate(folder.study.policies)}
        return {label: c for label, c in cells.items() if folder.finished or folder.is_done(c)}

    def _cells(self, task: int) -> dict[str, tuple[int, int]]:
        """The policies that have all their trials. Only those are summed up and compared."""
        if not (cells := self._done(task)):
            raise ValueError(f"no policy has finished {self._folder.study.tasks[task]}")
        return cells

    def _levels_of(self, task: int) -> dict[str, LevelTally] | None:
        return level_tallies(self._folder, self._cells(task))

    def _tallies_of(self, task: int) -> dict[str, Tally] | None:
        if not self._folder.study.exact_regret:
            return None
        return {label: regret_tally(self._folder, *c) for label, c in self._cells(task).items()}

    def _of_task(self, task: int) -> Results:
        folder, cells = self._folder, self._cells(task)
        if folder.finished:
            rows = len(cells) * folder.study.trials
            trials = self.trials.iloc[task * rows : (task + 1) * rows].reset_index(drop=True)
        else:
            trials = folder.frame("trials", cells.values())
        plan = folder.plans[task]
        baseline = plan.baseline if plan.baseline in cells else None
        optimum = plan.optimum if plan.optimum in cells else None
        return Results(trials, baseline, optimum, _yardsticks=plan.yardsticks)


def load(folder: str | PathLike[str]) -> StudyResults:
    """Read the folder of a finished study, and check all its files.

    A study that another version of dose-env left unfinished cannot be finished by this one, so it
    opens as far as it got, with a warning. No code that a study names is imported.
    """
    saved = _open(Path(folder), in_part=True)
    optima = {plan.optimum for plan in saved.plans}
    optimum = optima.pop() if len(optima) == 1 else None
    trials = saved.frame("trials", saved.cells())
    return StudyResults(trials, saved.plans[0].baseline, optimum, _folder=saved)


def open_finished(path: Path) -> Folder:
    """A finished study, all of whose files have been checked."""
    return _open(path, in_part=False)


def _open(path: Path, *, in_part: bool) -> Folder:
    folder = Folder.open(path)
    if not folder.finished:
        done, total = folder.trials_done(), folder.study.cells * folder.study.trials
        state = f"the study in {path} is unfinished, at {done:,} of {total:,} trials"
        if folder.read_only:
            state += f". Go on with {folder.maker}, which began it, or run it into a new folder"
        elif folder.manifest.last_finished:
            state += ". Run it again to go on, or run its earlier file to go back"
        else:
            state += ". Run it again to go on"
        if not (in_part and folder.read_only and done):
            raise ValueError(state)
        warnings.warn(f"{state}. Summaries hold only the policies that finished", stacklevel=3)
    check_whole(folder)
    return folder


def matching_tasks(folder: Folder, labels: dict[str, str]) -> list[int]:
    """The positions of the tasks that have these labels."""
    tasks = folder.study.tasks
    for axis, label in labels.items():
        check_choice("axis", axis, TaskLabels._fields)
        check_choice(axis, label, dict.fromkeys(getattr(task, axis) for task in tasks))
    return [n for n, task in enumerate(tasks) if labels.items() <= task._asdict().items()]


def find_task(folder: Folder, labels: dict[str, str]) -> int:
    found, tasks = matching_tasks(folder, labels), folder.study.tasks
    for axis in TaskLabels._fields:
        choices = list(dict.fromkeys(getattr(tasks[task], axis) for task in found))
        if len(choices) > 1:
            raise ValueError(f"choose one {axis} from: {', '.join(choices)}")
    return found[0]
