"""The known answers that results are set against."""

from typing import Self

import numpy as np
import pandas as pd

from dose_env.engine import Task, shipped_answer
from dose_env.experiments.evaluation._metrics import interval_factor
from dose_env.policies import optimal_loss, why_no_optimum
from dose_env.support import Number, Settings

_ENDS = "", "_low", "_high"


class Yardsticks(Settings):
    """
    Attributes:
        optimal_loss: The optimum's, if exact regret is measured.
        cost_limit: The limit on a trial's mean DLTs, if the task has one.
        least_rae: The least RAE within that limit, if that is known.
    """

    optimal_loss: Number | None = None
    cost_limit: Number | None = None
    least_rae: Number | None = None

    @classmethod
    def of(cls, task: Task, *, exact_regret: bool, cost_limit: float | None) -> Self:
        """Exact regret needs the optimum's table, which is solved here."""
        if exact_regret:
            check_exact_regret(task)
        # The loss of a shipped answer's task is its RAE.
        answer = None if cost_limit is None else shipped_answer(task, cost_limit)
        return cls(
            optimal_loss=optimal_loss(task.design) if exact_regret else None,
            cost_limit=cost_limit,
            least_rae=None if answer is None else answer.least_loss,
        )

    def judge(self, summary: pd.DataFrame) -> pd.DataFrame:
        """A summary, with the columns that follow from its means and from these answers."""
        columns: dict[str, pd.Series] = {}
        if self.optimal_loss is not None:
            scale = self.optimal_loss or np.nan
            columns |= {f"excess{end}": summary[f"exact_regret{end}"] / scale for end in _ENDS}
        if self.cost_limit is not None:
            columns |= _against_limit(summary, self.cost_limit, self.least_rae or np.nan)
        return summary.assign(**columns)


def check_exact_regret(task: Task) -> None:
    if reason := why_no_optimum(task):
        raise ValueError(f"exact regret needs a task whose optimum is known: {reason}")


def _against_limit(summary: pd.DataFrame, limit: float, least_rae: float) -> dict[str, pd.Series]:
    def interval(metric: str) -> list[pd.Series]:
        mean = summary[f"{metric}_mean"]
        reach = interval_factor(summary["trials"]) * summary[f"{metric}_mcse"]
        return [mean, mean - reach, mean + reach]

    columns = {f"cost{end}": each for end, each in zip(_ENDS, interval("npd"), strict=True)}
    met = columns["cost_low"].fillna(columns["cost"]) <= limit  # one trial has no interval
    columns["limit_met"] = met
    for end, each in zip(_ENDS, interval("rae"), strict=True):
        columns[f"rae_excess{end}"] = each / least_rae - 1
    by_loss = summary["loss_mean"][met].rank(method="min")
    by_cost = columns["cost"][~met].rank(method="min") + met.sum()
    return columns | {"rank": by_loss.combine_first(by_cost).astype(int)}
