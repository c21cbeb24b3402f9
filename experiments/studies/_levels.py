"""A study's results by level, from its cohorts."""

from functools import reduce
from operator import add

import numpy as np

from dose_env.experiments.evaluation import LevelTally
from dose_env.experiments.studies._folder import Folder


def level_tallies(
    folder: Folder, cells: dict[str, tuple[int, int]]
) -> dict[str, LevelTally] | None:
    """One for each labelled (task, policy), or `None` unless all those tasks have levels."""
    study = folder.study
    if not all(
        study.protocols[study.tasks[task].protocol].get("dose_levels") for task, _ in cells.values()
    ):
        return None
    return {label: _tally(folder, *cell) for label, cell in cells.items()}


def _tally(folder: Folder, task: int, policy: int) -> LevelTally:
    """It is read a chunk at a time."""
    protocol = folder.study.protocols[folder.study.tasks[task].protocol]
    cell = [(task, policy)]

    def of_step(trials: range) -> LevelTally:
        rows = folder.rows("cohorts", cell, trials, ["trial", "dose", "patients", "dlts"])
        cohorts = {column: rows[column].to_numpy() for column in rows.column_names}
        cohorts["lane"] = cohorts["trial"] - trials.start
        if protocol.get("estimate") == "chosen":
            rows = folder.rows("trials", cell, trials, ["trial", "final_dose"])
            final_doses = rows["final_dose"].to_numpy()
        else:  # older folders have no such column
            final_doses = cohorts["dose"][np.diff(cohorts["lane"], append=len(trials)) > 0]
        return LevelTally.of(protocol["dose_levels"], final_doses, cohorts)

    return reduce(add, map(of_step, folder.steps(task)))
