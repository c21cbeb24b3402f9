"""Noting the exact regret of each decision as trials run, and summing it up by cohort."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dose_env.engine import Trials, Watcher
from dose_env.policies import regrets
from dose_env.support import Bools, Floats, Ints, check_choice
from dose_env.trial import TrialProtocol


class RegretLog(Watcher):
    """The regret of every lane at each step."""

    def __init__(self) -> None:
        self.steps: list[Floats] = []
        self._treated: list[Bools] = []

    def before(self, trials: Trials) -> None:
        self.steps.append(regrets(trials.batch, trials.requests))

    def after(self, trials: Trials) -> None:
        self._treated.append(trials.cohorts["patients"] > 0)

    def totals(self) -> Floats:
        return np.cumsum(self.steps, axis=0)[-1]

    def tally(self, protocol: TrialProtocol) -> "Tally":
        cohorts, lanes = np.nonzero(self._treated)
        regrets = np.array(self.steps)[cohorts, lanes]
        return Tally.of(protocol, self.totals(), lanes, cohorts, regrets)


@dataclass(frozen=True)
class Tally:
    """Enough of some trials' regrets to give each cohort's mean and its error.

    If `with_choice`, a last entry follows the cohorts: that of stopping, and of the final choice.
    """

    trials: int
    sums: Floats
    squares: Floats
    with_choice: bool = False

    @classmethod
    def of(
        cls, protocol: TrialProtocol, totals: Floats, lanes: Ints, cohorts: Ints, regrets: Floats
    ) -> Self:
        """From each trial's total, and each treated cohort's lane, number from 0 and regret."""
        grid, with_choice = np.zeros((len(totals), protocol.cohorts)), protocol.estimate == "chosen"
        grid[lanes, cohorts] = regrets
        if with_choice:
            # Summed in order, as the totals were, so that a right choice has exactly no regret.
            grid = np.column_stack([grid, totals - grid.cumsum(axis=1)[:, -1]])
        return cls(len(totals), grid.sum(axis=0), (grid**2).sum(axis=0), with_choice)

    def __add__(self, other: Self) -> Self:
        sums, squares = self.sums + other.sums, self.squares + other.squares
        return type(self)(self.trials + other.trials, sums, squares, self.with_choice)

    def mean(self) -> Floats:
        return self.sums / self.trials

    def mcse(self) -> Floats:
        variance = (self.squares / self.trials - self.mean() ** 2).clip(0)
        return np.sqrt(variance / (self.trials - 1 or np.nan))


def check_statistic(statistic: str) -> Callable[[Tally], Floats]:
    return getattr(Tally, check_choice("statistic", statistic, ("mean", "mcse")))


def cohort_table(tallies: Mapping[str, Tally] | None, statistic: str) -> pd.DataFrame:
    if tallies is None:
        raise ValueError("exact regret was not measured: evaluate with exact_regret=True")
    measure = check_statistic(statistic)
    table = pd.DataFrame({label: measure(tally) for label, tally in tallies.items()})
    return table.set_axis(table.index + 1).rename_axis(index="cohort", columns="policy")
