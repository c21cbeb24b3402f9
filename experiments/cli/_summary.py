"""A summary of results as a table: a column for each policy, so that it fits a terminal."""

import math
from typing import Any

import pandas as pd

from dose_env.experiments.cli._output import print_table
from dose_env.experiments.evaluation import METRICS

# Column: its label and its format.
_WITH_INTERVALS = {
    "loss_diff": ("Loss − EWOC's", "+.4f"),
    "regret": ("Regret", ".4f"),
    "gap_closed": ("EWOC's gap closed", ".0%"),
    "exact_regret": ("Exact regret", ".5f"),
    "excess": ("Above the optimum", ".1%"),
    "rae_excess": ("RAE above the best", "+.1%"),
}


def print_summary(summary: pd.DataFrame, cost_limit: float | None = None) -> None:
    """Under a `cost_limit`, the policies come in the order of their ranks."""
    if cost_limit is not None:
        summary = summary.sort_values("rank", kind="stable")
    policies = summary.to_dict("records")
    rows = [
        [metric.label, *(_estimate(policy, name) for policy in policies)]
        for name, metric in METRICS.items()
        if name != "unreachable" or any(p.get("unreachable_mean", 0) > 0 for p in policies)
    ]
    rows[1:1] = [
        row
        for name in _WITH_INTERVALS
        if _is_known(name, summary)
        for row in _interval_rows(name, policies)
    ]
    if cost_limit is not None:
        rows[:0] = [
            ["Rank", *(f"{policy['rank']:.0f}" for policy in policies)],
            ["Cost: DLTs a trial", *(_estimate(policy, "npd") for policy in policies)],
            [f"  within {cost_limit:g}", *("yes" if p["limit_met"] else "NO" for p in policies)],
        ]
    print_table(["Mean (MCSE)", *summary.index], rows)


def _is_known(column: str, summary: pd.DataFrame) -> bool:
    """A study's tasks share their columns, though an answer may be known for only some of them."""
    return column in summary and bool(summary[column].notna().any())


def _estimate(policy: dict[Any, float], metric: str) -> str:
    factor, decimals = METRICS[metric].factor, METRICS[metric].decimals
    mean, error = (policy[f"{metric}_{part}"] * factor for part in ("mean", "mcse"))
    return f"{figure(mean, f'.{decimals}f')} ({figure(error, f'.{decimals}f')})"


def _interval_rows(column: str, policies: list[dict[Any, float]]) -> list[list[str]]:
    label, form = _WITH_INTERVALS[column]
    ends = [[figure(p[f"{column}_{end}"], form) for end in ("low", "high")] for p in policies]
    return [
        [label, *(figure(policy[column], form) for policy in policies)],
        ["  95% interval", *(f"{low}, {high}" for low, high in ends)],
    ]


def figure(value: float, form: str) -> str:
    return "–" if math.isnan(value) else format(value, form)
