"""Results by level as a table, with a column for each level."""

import pandas as pd

from dose_env.experiments.cli._output import print_table
from dose_env.experiments.evaluation import BY_LEVEL


def print_levels(table: pd.DataFrame) -> None:
    """`table` is that of `Results.by_level`."""
    policies = list(table.groupby("policy", sort=False))
    rows = [["Dose", "None", *(f"{dose:g}" for dose in policies[0][1]["dose"].iloc[1:])]]
    for measure, metric in BY_LEVEL.items():
        rows.append([metric.short] + [""] * (len(rows[0]) - 1))
        for policy, own in policies:
            cells = [f"{metric.factor * value:.{metric.decimals}f}" for value in own[measure]]
            none = cells[0] if measure == "selected" else ""
            rows.append([f"  {policy}", none, *cells[1:]])

    print()
    print_table(rows[0], rows[1:])
