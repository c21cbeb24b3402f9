"""Measuring the rows of a table."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dose_env.agents import Agent, card_of, evaluation_scores
from dose_env.engine import Task
from dose_env.experiments.evaluation import (
    Pool,
    Results,
    Yardsticks,
    as_policy,
    evaluate_in,
    interval_factor,
)
from dose_env.experiments.leaderboard._board import Row
from dose_env.experiments.leaderboard._tables import SEED, Entry, Table
from dose_env.policies import BayesOptimal, Policy

_MEANS = "npd", "npo", "rae", "overruled"


class Scorer:
    """EWOC, and the optimum where regret is not exact, are run once for all to be paired with.

    Args:
        detailed: Whether rows have the fields that suite 1 lacks.
    """

    def __init__(self, table: Table, pool: Pool, *, detailed: bool = False) -> None:
        self._table, self._pool, self._detailed = table, pool, detailed
        self._references = {"baseline": next(iter(table.entries.values()))}
        if "optimal" in table.entries and not detailed:
            self._references["optimum"] = table.entries["optimal"]
        self._runs: dict[str, pd.DataFrame] = {}

    def row(self, label: str, entry: Entry) -> Row:
        own = self._trials(label, entry)
        count = int(own["trial"].max() + 1)
        frames = {"own": own}
        for role, reference in self._references.items():
            frames[role] = self._trials(role, reference).query(f"trial < {count}")
        paired = pd.concat(_over_tasks(frame).assign(policy=role) for role, frame in frames.items())
        results = Results(paired, "baseline", "optimum" if "optimum" in frames else None)
        summary = self._yardsticks.judge(results.summary()).loc["own"]

        loss, reach = summary["loss_mean"], interval_factor(count) * summary["loss_mcse"]
        values: dict[str, Any] = {
            "trials": count,
            "loss": [_tidy(value) for value in (loss, loss - reach, loss + reach)],
            "loss_diff": _estimate(summary, "loss_diff"),
            "regret": _estimate(summary, "regret"),
            "task_losses": _task_losses(own).map(_tidy).to_dict(),
            **{name: _tidy(summary[f"{name}_mean"]) for name in _MEANS},
        }
        if self._detailed:
            values |= self._training(entry) | {
                "excess": _estimate(summary, "excess") or _estimate(summary, "rae_excess"),
                "cost": _estimate(summary, "cost"),
                "limit_met": bool(summary.get("limit_met", True)),
                "others": [
                    self.row(label, replace(entry, policy=other, others=()))
                    for other in entry.others
                ],
            }
            if len(self._table.tasks) > 1:
                values["wins"] = int((_task_losses(own) < _task_losses(frames["baseline"])).sum())
        return Row(**values)

    @cached_property
    def _yardsticks(self) -> Yardsticks:
        """With several tasks, excess is over the mean of their optima."""
        table = self._table
        if not table.exact and table.cost_limit is None:
            return Yardsticks()
        each = [
            Yardsticks.of(Task(**task), exact_regret=table.exact, cost_limit=table.cost_limit)
            for task in table.tasks.values()
        ]
        optimum = np.mean([one.optimal_loss or 0 for one in each]) if table.exact else None
        return each[0].model_copy(update={"optimal_loss": optimum})

    def _training(self, entry: Entry) -> dict[str, Any]:
        agent, table = as_policy(entry.policy), self._table
        if not isinstance(agent, Agent):
            return {"steps": entry.steps}
        card, optimum = card_of(agent), self._yardsticks.optimal_loss
        values: dict[str, Any] = {"steps": card.curve[-1].steps if card.curve else entry.steps}
        tasks = [Task(**task).to_json() for task in table.tasks.values()] if optimum else []
        if optimum and tasks == [Task(**card.task).to_json()]:
            # The run's evaluations share their trials, so the optimum is run on those too.
            best = evaluation_scores(BayesOptimal(), card)["loss"].mean()
            points = [point for point in card.curve if point.steps]
            values["curve"] = [(p.steps, _tidy((p.loss - best) / optimum)) for p in points]
        return values

    def _trials(self, label: str, entry: Entry) -> pd.DataFrame:
        role = next((role for role, other in self._references.items() if other is entry), None)
        if role in self._runs:
            return self._runs[role]
        table, model = self._table, {"model": entry.model} if entry.model else {}
        policies: dict[str, Policy] = {label: as_policy(entry.policy)}
        frames = []
        for name, arguments in table.tasks.items():
            task, count = Task(**{**arguments, **model}), entry.trials or table.trials
            results = evaluate_in(self._pool, task, policies, count, SEED, exact_regret=table.exact)
            frames.append(results.trials.assign(task=name))
        trials = pd.concat(frames)
        if role is not None:
            self._runs[role] = trials
        return trials


def _task_losses(trials: pd.DataFrame) -> pd.Series:
    return trials.groupby("task", sort=False)["loss"].mean()


def _estimate(summary: Any, name: str) -> list[float] | None:
    if name not in summary:
        return None
    return [_tidy(summary[f"{name}{end}"]) for end in ("", "_low", "_high")]


def _over_tasks(trials: pd.DataFrame) -> pd.DataFrame:
    """Trial i meets the same patients on every task, so its mean over them is one observation."""
    means = trials.groupby("trial").mean(numeric_only=True).reset_index()
    return means.assign(stop_reason=None)


def _tidy(value: Any) -> Any:
    return None if pd.isna(value) else float(f"{value:.6g}")
