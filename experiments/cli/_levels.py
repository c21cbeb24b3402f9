"""Results by level as tables: a column for each level, in as many tables as 80 columns need."""

import pandas as pd

from dose_env.experiments.cli._output import print_table
from dose_env.experiments.evaluation import BY_LEVEL

_WIDTH, _GAP, _LONGEST_LABEL = 80, 3, 30


def print_levels(table: pd.DataFrame) -> None:
    """`table` is that of `Results.by_level`."""
    policies = list(table.groupby("policy", sort=False))
    rows = [["Dose", "None", *(f"{dose:g}" for dose in policies[0][1]["dose"].iloc[1:])]]
    for measure, metric in BY_LEVEL.items():
        rows.append([metric.short] + [""] * (len(rows[0]) - 1))
        for policy, own in policies:
            cells = [f"{metric.factor * value:.{metric.decimals}f}" for value in own[measure]]
            none = cells[0] if measure == "selected" else ""
            rows.append([f"  {_shortened(str(policy))}", none, *cells[1:]])

    label_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    at_once = (_WIDTH - label_width) // (max(widths) + _GAP)
    for first in range(1, len(rows[0]), at_once):
        header, *body = ([row[0], *row[first : first + at_once]] for row in rows)
        print()
        print_table(header, body)


def _shortened(label: str) -> str:
    """A long label keeps both its ends, since settings come last."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"
