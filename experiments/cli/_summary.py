"""A summary of results as a table: a column for each policy, so that it fits a terminal."""

import math
from typing import Any

import pandas as pd

from dose_env.experiments.cli._output import print_table
from dose_env.experiments.evaluation import METRICS

# Column: its label and its format.
_PAIRED = {
    "loss_diff": ("Loss − EWOC's", "+.4f"),
    "regret": ("Regret", ".4f"),
    "gap_closed": ("EWOC's gap closed", ".0%"),
}


def print_summary(summary: pd.DataFrame) -> None:
    policies = summary.to_dict("records")
    rows = [
        [metric.label, *(_estimate(policy, name) for policy in policies)]
        for name, metric in METRICS.items()
    ]
    rows[1:1] = [
        row for column in _PAIRED if column in summary for row in _paired_rows(column, policies)
    ]
    print_table(["Mean (MCSE)", *summary.index], rows)


def _estimate(policy: dict[Any, float], metric: str) -> str:
    factor, decimals = METRICS[metric].factor, METRICS[metric].decimals
    mean, error = (policy[f"{metric}_{part}"] * factor for part in ("mean", "mcse"))
    return f"{_figure(mean, f'.{decimals}f')} ({_figure(error, f'.{decimals}f')})"


def _paired_rows(column: str, policies: list[dict[Any, float]]) -> list[list[str]]:
    label, form = _PAIRED[column]
    ends = [[_figure(p[f"{column}_{end}"], form) for end in ("low", "high")] for p in policies]
    return [
        [label, *(_figure(policy[column], form) for policy in policies)],
        ["  95% interval", *(f"{low}, {high}" for low, high in ends)],
    ]


def _figure(value: float, form: str) -> str:
    return "–" if math.isnan(value) else format(value, form)
