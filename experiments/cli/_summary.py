"""A summary of results as tables, with a row for each policy."""

import math
from typing import Any

import pandas as pd

from dose_env.experiments.cli._output import print_table, say
from dose_env.experiments.evaluation import METRICS, interval_factor

# Column of the summary: its title, its format, and what it means.
_COMPARISONS = {
    "loss_diff": ("Loss − EWOC's", "+z.4f", ""),
    "regret": ("Regret", "z.4f", "Regret is the loss less the optimum's."),
    "gap_closed": (
        "Gap closed",
        "z.0%",
        "Gap closed is the share of EWOC's regret that a policy avoids, or a dash where that is "
        "too uncertain to mean anything.",
    ),
    "exact_regret": (
        "Exact regret",
        "z.5f",
        "Exact regret is read from the optimum's table, and has far less noise.",
    ),
    "excess": ("Above the optimum", "z.1%", ""),
    "rae_excess": ("RAE above the best", "+z.1%", ""),
}

# Each starts a table of its own.
_GROUPS = (
    ("loss", "loss_diff", "regret", "gap_closed"),
    ("exact_regret", "excess", "rae_excess", "unreachable"),
    ("npd", "npo", "rae", "btm"),
    ("patients", "early_stop", "overruled", "infeasible"),
)

_LEGEND = (
    "Each figure is a trial's mean ± its 95% interval. A lower loss is better. A DLT is a "
    "dose-limiting toxicity. Overdosed, error and bias are against the true maximum tolerated dose."
)


def print_summary(summary: pd.DataFrame, cost_limit: float | None = None) -> None:
    """Under a `cost_limit`, the policies come in the order of their ranks."""
    tables = [
        {_title(name): cells for name in group if (cells := _column(summary, name))}
        for group in _GROUPS
    ]
    order = list(range(len(summary)))
    if cost_limit is not None:
        order = summary["rank"].argsort(kind="stable").tolist()
        standing = {
            "Rank": [f"{rank:.0f}" for rank in summary["rank"]],
            "Cost: DLTs a trial": _column(summary, "npd"),
            f"Within {cost_limit:g}": ["yes" if met else "NO" for met in summary["limit_met"]],
        }
        tables.insert(0, standing)
    for count, table in enumerate(filter(None, tables)):
        if count:
            print()
        rows = [[summary.index[k], *(cells[k] for cells in table.values())] for k in order]
        print_table(["Policy", *table], rows)


def print_legend(summary: pd.DataFrame) -> None:
    meanings = [each[2] for name, each in _COMPARISONS.items() if _is_known(summary, name)]
    say(" ".join([_LEGEND, *filter(None, meanings)]))


def _title(name: str) -> str:
    return METRICS[name].label if name in METRICS else _COMPARISONS[name][0]


def _column(summary: pd.DataFrame, name: str) -> list[str]:
    """A cell for each policy, or none where there is nothing to show."""
    if not _is_known(summary, f"{name}_mean" if name in METRICS else name):
        return []
    if name == "unreachable" and not (summary["unreachable_mean"] > 0).any():
        return []
    cell = _mean if name in METRICS else _comparison
    cells = [cell(policy, name) for policy in summary.to_dict("records")]
    return ["–"] * len(cells) if name == "gap_closed" and not _has_a_gap(summary) else cells


def _has_a_gap(summary: pd.DataFrame) -> bool:
    """Whether EWOC, which is the policy that differs from it by nothing, surely has some regret."""
    ewoc = summary[(summary["loss_diff_low"] == 0) & (summary["loss_diff_high"] == 0)]
    return bool((ewoc["regret_low"] > 0).any())


def _is_known(summary: pd.DataFrame, column: str) -> bool:
    """A study's tasks share their columns, though an answer may be known for only some of them."""
    return column in summary and bool(summary[column].notna().any())


def _mean(policy: dict[Any, float], name: str) -> str:
    metric = METRICS[name]
    mean, error = (policy[f"{name}_{part}"] * metric.factor for part in ("mean", "mcse"))
    return _with_reach(mean, error * interval_factor(policy["trials"]), f"z.{metric.decimals}f")


def _comparison(policy: dict[Any, float], name: str) -> str:
    reach = policy[f"{name}_high"] - policy[name]
    if name == "gap_closed" and not reach <= 0.5:  # the interval is wider than the whole gap
        return "–"
    return _with_reach(policy[name], reach, _COMPARISONS[name][1])


def _with_reach(value: float, reach: float, form: str) -> str:
    if math.isnan(value):
        return "–"
    return format(value, form) + ("" if math.isnan(reach) else f" ± {reach:{form.lstrip('+')}}")
