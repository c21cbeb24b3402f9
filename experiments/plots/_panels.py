"""What the comparison plots show: a panel for each group of arms that met the same patients."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dose_env.engine import FRONT_ID, FrontPoint, Task, is_task_of, reference_of, task_of
from dose_env.experiments.evaluation import LevelTally, Results, Tally
from dose_env.experiments.studies import Folder, level_tallies, regret_tally
from dose_env.support import Floats

MAX_PANELS = 36
MAX_ARMS = 24
PATH_TRIALS = 1000


@dataclass(frozen=True)
class Paths:
    """One arm's doses, of shape (trials, cohorts) and NaN after a stop, and its true MTDs."""

    doses: Floats
    mtds: Floats


@dataclass(frozen=True)
class Panel:
    """`summary` is that of `Results`, with a row for each arm and differences from `baseline`.

    The fields from `regrets` on are there if the study measured them, or its task has them.
    """

    title: str
    baseline: str
    summary: pd.DataFrame
    paths: dict[str, Paths]
    regrets: dict[str, Tally] | None = None
    front: Sequence[FrontPoint] = ()
    cost_limit: float | None = None
    levels: dict[str, LevelTally] | None = None


def read_panels(folder: Folder, tasks: Sequence[int]) -> list[Panel]:
    """The arms are a task's policies. In a study of one policy, they are its models instead."""
    study, labels = folder.study, folder.study.tasks
    by_model = len(study.policies) == 1 and len({labels[task].model for task in tasks}) > 1
    groups: dict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
    for task in tasks:
        if by_model:
            groups[study.short_name(labels[task], without="model")][labels[task].model] = task, 0
        else:
            arms = {label: (task, policy) for policy, label in enumerate(study.policies)}
            groups[study.short_name(labels[task])] = arms
    if len(groups) > MAX_PANELS:
        raise ValueError(
            f"a plot may have {MAX_PANELS} panels, got {len(groups)}. "
            "Choose one model, scenario, protocol or set of weights"
        )
    if (widest := max(map(len, groups.values()))) > MAX_ARMS:
        raise ValueError(f"a plot may compare {MAX_ARMS} policies or models, got {widest}")
    ewoc = None if by_model else folder.plans[0].baseline
    return [_panel(folder, title, arms, ewoc or next(iter(arms))) for title, arms in groups.items()]


def _panel(folder: Folder, title: str, arms: dict[str, tuple[int, int]], baseline: str) -> Panel:
    trials = {arm: folder.frame("trials", [cell]).assign(policy=arm) for arm, cell in arms.items()}
    paths = {}
    for arm, cell in arms.items():
        cohorts = folder.frame("cohorts", [cell], range(PATH_TRIALS), ["trial", "cohort", "dose"])
        doses = cohorts.pivot(index="trial", columns="cohort", values="dose").to_numpy()
        paths[arm] = Paths(doses[:PATH_TRIALS], trials[arm]["true_mtd"].to_numpy()[:PATH_TRIALS])
    study, regrets = folder.study, None
    if study.exact_regret:
        regrets = {arm: regret_tally(folder, *cell) for arm, cell in arms.items()}
    has_front = all(_has_front(study.arguments(study.tasks[task])) for task, _ in arms.values())
    return Panel(
        title,
        baseline,
        Results(pd.concat(trials.values()), baseline).summary(),
        paths,
        regrets=regrets,
        front=reference_of(FRONT_ID).front if has_front else (),
        cost_limit=study.cost_limit,
        levels=level_tallies(folder, arms),
    )


def _has_front(arguments: dict[str, Any]) -> bool:
    """Weights move no policy's place in the plot, nor the front."""
    return is_task_of(FRONT_ID, Task(**arguments | {"weights": task_of(FRONT_ID)["weights"]}))
