"""What is read of a task with levels: each one's selections, patients and DLTs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from dose_env.engine import Trials, Watcher
from dose_env.experiments.evaluation._metrics import Metric
from dose_env.experiments.evaluation._regret import Tally, check_statistic
from dose_env.support import Floats

BY_LEVEL = {
    "selected": Metric("Selected, % of trials", "Selected, %", factor=100, decimals=1),
    "patients": Metric("Patients a trial", "Patients", decimals=1),
    "dlts": Metric("DLTs a trial", "DLTs"),
}


@dataclass(frozen=True)
class LevelTally:
    """`tally` has a row for each of `BY_LEVEL`, and a column for none and then for each level."""

    doses: Sequence[float]
    tally: Tally

    @classmethod
    def of(cls, doses: Sequence[float], final_doses: Floats, cohorts: Mapping[str, Any]) -> Self:
        """From each trial's estimate, NaN for none, and cohorts' lane, dose, patients and dlts."""
        trials, width = len(final_doses), len(doses) + 1
        halfway = np.add(doses[:-1], doses[1:]) / 2

        def by_level(lanes: Any, given: Floats, counts: Any = None) -> np.ndarray:
            cells = lanes * width + np.where(np.isnan(given), 0, 1 + halfway.searchsorted(given))
            return np.bincount(cells, counts, trials * width).reshape(trials, width)

        treated = (
            by_level(cohorts["lane"], cohorts["dose"], cohorts[name])
            for name in ("patients", "dlts")
        )
        counts = np.array([by_level(np.arange(trials), final_doses), *treated])
        return cls(doses, Tally(trials, counts.sum(axis=1), (counts**2).sum(axis=1)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.doses, self.tally + other.tally)


class LevelLog(Watcher):
    def __init__(self) -> None:
        self._steps: dict[str, list[np.ndarray]] = {"dose": [], "patients": [], "dlts": []}

    def after(self, trials: Trials) -> None:
        for name, steps in self._steps.items():
            steps.append(trials.cohorts[name].copy())

    def tally(self, trials: Trials) -> LevelTally:
        cohorts = {name: np.concatenate(steps) for name, steps in self._steps.items()}
        cohorts["lane"] = np.arange(len(cohorts["dose"])) % len(trials.batch)
        doses = trials.batch.protocol.dose_levels or ()
        return LevelTally.of(doses, trials.scores["final_dose"], cohorts)


def level_table(tallies: Mapping[str, LevelTally] | None, statistic: str = "mean") -> pd.DataFrame:
    if tallies is None:
        raise ValueError("results by level need a task with dose_levels")
    measure = check_statistic(statistic)
    tables = {
        label: pd.DataFrame(
            {"dose": [np.nan, *each.doses], **dict(zip(BY_LEVEL, measure(each.tally), strict=True))}
        )
        for label, each in tallies.items()
    }
    return pd.concat(tables, names=["policy", "level"])
