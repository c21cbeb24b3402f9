"""Per-trial results, and their summary."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dose_env.engine import Task
from dose_env.experiments.evaluation._levels import LevelTally, level_table
from dose_env.experiments.evaluation._metrics import METRICS, interval_factor, with_early_stop
from dose_env.experiments.evaluation._regret import Tally, cohort_table
from dose_env.experiments.evaluation._yardsticks import Yardsticks
from dose_env.policies import EWOC, BayesOptimal, Policy
from dose_env.scenarios import Prior


@dataclass(frozen=True, eq=False)
class Results:
    """The outcome of a comparison.

    Attributes:
        trials: A row for each policy and trial. `env.reset(seed=...)` replays a row's `seed`.
            `overruled` counts the cohorts whose requested dose the protocol moved, and
            `infeasible` those given a dose past the α bound. `unreachable` is the part of the loss
            that no policy avoids.
        baseline: The label of `EWOC()`, or else of the first EWOC with a model of its own.
        optimum: The label of the Bayes optimum, if it was among them and is optimal for the task.
    """

    trials: pd.DataFrame
    baseline: str | None = None
    optimum: str | None = None
    _yardsticks: Yardsticks | None = field(default=None, kw_only=True, repr=False)
    _tallies: Mapping[str, Tally] | None = field(default=None, kw_only=True, repr=False)
    _levels: Mapping[str, LevelTally] | None = field(default=None, kw_only=True, repr=False)

    def summary(self) -> pd.DataFrame:
        """A row for each policy.

        Each metric has a `_mean`, a `_median` and a Monte Carlo standard error, `_mcse`.
        `loss_diff` is the mean paired difference from EWOC, where lower is better, with a 95%
        interval from `loss_diff_low` to `loss_diff_high`. Without EWOC those three are NaN.

        With an `optimum` there are two more measures, each with the same kind of interval:
        `regret`, the mean paired difference from the optimum, and `gap_closed`, the share of
        EWOC's regret that a policy avoids.

        Exact regret adds `exact_regret`, and `excess`: that over the optimum's loss. A task with a
        limit on its mean DLTs adds `cost`, `limit_met`, `rae_excess` and `rank`.
        """
        labels = self.trials["policy"].unique()
        rows = [self._summarise(label) for label in labels]
        summary = pd.DataFrame(rows, index=pd.Index(list(labels), name="policy"))
        return summary if self._yardsticks is None else self._yardsticks.judge(summary)

    def regret_by_cohort(self, statistic: str = "mean") -> pd.DataFrame:
        """The exact regret of each decision: a row for each cohort, and a column for each policy.

        A trial that has stopped counts zero, so a column adds up to the policy's `exact_regret`.
        Where the estimate is chosen, one more row holds the regret of stopping and of the choice.

        Args:
            statistic: `"mean"`, or `"mcse"` for its standard error.
        """
        return cohort_table(self._tallies, statistic)

    def by_level(self, statistic: str = "mean") -> pd.DataFrame:
        """For a task with levels: a row for each policy and level, from 1. Level 0 is none.

        The columns are the level's `dose`, the share of trials in which it was `selected`, and its
        `patients` and `dlts` in a trial.

        Args:
            statistic: `"mean"`, or `"mcse"` for its standard error.
        """
        return level_table(self._levels, statistic)

    def _summarise(self, label: str) -> dict[str, float]:
        trials = with_early_stop(self._of(label))
        row: dict[str, float] = {"trials": len(trials)}
        for metric in [name for name in METRICS if name in trials]:  # older studies lack some
            values = trials[metric]
            row[f"{metric}_mean"] = values.mean()
            row[f"{metric}_median"] = values.median() if values.count() else np.nan
            row[f"{metric}_mcse"] = _standard_error(values)
        difference = self._paired(trials, self.baseline)
        row |= _with_interval("loss_diff", difference)
        if self.optimum is not None:
            regret = self._paired(trials, self.optimum)
            row |= _with_interval("regret", regret)
            row |= _with_interval("gap_closed", _linearised_ratio(difference, difference - regret))
        if "exact_regret" in trials:
            row |= _with_interval("exact_regret", trials["exact_regret"])
        return row

    def _of(self, label: str) -> pd.DataFrame:
        return self.trials[self.trials["policy"] == label].set_index("trial")

    def _paired(self, trials: pd.DataFrame, other: str | None) -> pd.Series:
        """Each trial's loss, less that of policy `other` on the same patients."""
        return trials["loss"] - (np.nan if other is None else self._of(other)["loss"])


def reference_labels(task: Task, policies: Mapping[str, Policy]) -> dict[str, str | None]:
    """The `baseline` and `optimum` of the results of these policies on this task."""
    ewocs = {label: policy for label, policy in policies.items() if type(policy) is EWOC}
    baseline = min(ewocs, key=lambda label: ewocs[label].model is not None, default=None)
    optimum = next((label for label, policy in policies.items() if policy == BayesOptimal()), None)
    # It is optimal only on average over the prior: on one fixed truth a policy can beat it.
    return {"baseline": baseline, "optimum": optimum if task.scenario == Prior() else None}


def _linearised_ratio(top: pd.Series, bottom: pd.Series) -> pd.Series:
    """Values with the mean and, by the delta method, the error of the ratio of two means."""
    scale = bottom.mean() or np.nan
    ratio = top.mean() / scale + 0.0  # never a negative zero
    return ratio + (top - ratio * bottom) / scale


def _standard_error(values: pd.Series) -> float:
    return values.std() / np.sqrt(len(values))


def _with_interval(name: str, values: pd.Series) -> dict[str, float]:
    mean, reach = values.mean(), interval_factor(len(values)) * _standard_error(values)
    return {name: mean, f"{name}_low": mean - reach, f"{name}_high": mean + reach}
