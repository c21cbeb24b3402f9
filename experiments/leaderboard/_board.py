"""The leaderboard's figures: measuring them, and keeping them in `leaderboard.json`."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Final, Literal, Self

import pandas as pd

from dose_env.engine import Task
from dose_env.experiments.evaluation import Pool, Results, as_policies, evaluate_in, interval_factor
from dose_env.experiments.leaderboard._tables import SEED, SUITE_VERSION, Entry, Table
from dose_env.support import Count, Number, Settings, atomic_write, read_versioned

VERSION: Final = 1
DATA, PAGE = "leaderboard.json", "leaderboard.md"

# A mean, and the ends of its 95% interval.
Estimate = tuple[Number, Number, Number]

_MEANS = "npd", "npo", "rae", "overruled"


class Row(Settings):
    """One policy on one table. A mean that needs a true MTD is `None` where there is none."""

    trials: Count
    loss: Estimate
    loss_diff: Estimate
    regret: Estimate | None
    npd: Number
    npo: Number | None
    rae: Number | None
    overruled: Number
    task_losses: dict[str, Number]


class Board(Settings):
    """Rows by table and label."""

    version: Literal[1] = VERSION
    suite: Count = SUITE_VERSION
    tables: dict[str, dict[str, Row]]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """The board kept in `folder`, or an empty one."""
        path = folder / DATA
        if not path.exists():
            if (folder / PAGE).exists():
                raise ValueError(f"{folder / PAGE} would be lost, as {DATA} is not beside it")
            return cls(tables={})
        values = read_versioned(path, VERSION)
        try:
            board = cls(**values)
        except ValueError as error:
            raise ValueError(f"cannot read {path}: {error}") from None
        if board.suite != SUITE_VERSION:
            raise ValueError(
                f"{path} holds figures from suite {board.suite}, and this is suite "
                f"{SUITE_VERSION}: choose another --out"
            )
        return board

    def with_row(self, table: str, label: str, row: Row) -> Self:
        rows = self.tables.get(table, {}) | {label: row}
        return self.model_copy(update={"tables": self.tables | {table: rows}})

    def write(self, folder: Path) -> None:
        """A line for each row, so that a change shows as little as it is."""
        tables = [
            f" {json.dumps(key)}: {{\n" + ",\n".join(_lines(rows)) + "\n }"
            for key, rows in sorted(self.tables.items())
        ]
        head = f'{{"version": {self.version}, "suite": {self.suite}, "tables": {{\n'
        with atomic_write(folder / DATA) as file:
            file.write((head + ",\n".join(tables) + "\n}}\n").encode())


def _lines(rows: Mapping[str, Row]) -> Iterator[str]:
    return (f"  {json.dumps(label)}: {json.dumps(row.to_json())}" for label, row in rows.items())


class Scorer:
    """Measures rows of one table. EWOC and the optimum are run once, for all to be paired with."""

    def __init__(self, table: Table, pool: Pool) -> None:
        self._table, self._pool = table, pool
        self._references = {"baseline": next(iter(table.entries.values()))}
        if "optimal" in table.entries:
            self._references["optimum"] = table.entries["optimal"]
        self._runs: dict[str, pd.DataFrame] = {}

    def row(self, label: str, entry: Entry) -> Row:
        own = self._trials(label, entry)
        count = own["trial"].max() + 1
        frames = {"own": own}
        for role, reference in self._references.items():
            frames[role] = self._trials(role, reference).query(f"trial < {count}")
        paired = pd.concat(_over_tasks(frame).assign(policy=role) for role, frame in frames.items())
        summary = (
            Results(paired, "baseline", "optimum" if "optimum" in frames else None)
            .summary()
            .loc["own"]
        )

        def estimate(name: str) -> list[float]:
            return [_tidy(summary[f"{name}{end}"]) for end in ("", "_low", "_high")]

        loss, reach = summary["loss_mean"], interval_factor(count) * summary["loss_mcse"]
        values: dict[str, Any] = {
            "trials": int(count),
            "loss": [_tidy(value) for value in (loss, loss - reach, loss + reach)],
            "loss_diff": estimate("loss_diff"),
            "regret": estimate("regret") if "optimum" in frames else None,
            "task_losses": own.groupby("task", sort=False)["loss"].mean().map(_tidy).to_dict(),
        }
        return Row(**values, **{name: _tidy(summary[f"{name}_mean"]) for name in _MEANS})

    def _trials(self, label: str, entry: Entry) -> pd.DataFrame:
        role = next((role for role, other in self._references.items() if other is entry), None)
        if role in self._runs:
            return self._runs[role]
        policies, count = as_policies({label: entry.policy}), entry.trials or self._table.trials
        model = {"model": entry.model} if entry.model else {}
        tasks = {name: Task(**{**task, **model}) for name, task in self._table.tasks.items()}
        trials = pd.concat(
            evaluate_in(self._pool, task, policies, count, SEED).trials.assign(task=name)
            for name, task in tasks.items()
        )
        if role is not None:
            self._runs[role] = trials
        return trials


def _over_tasks(trials: pd.DataFrame) -> pd.DataFrame:
    """Trial i meets the same patients on every task, so its mean over them is one observation."""
    means = trials.groupby("trial").mean(numeric_only=True).reset_index()
    return means.assign(stop_reason=None)


def _tidy(value: Any) -> Any:
    return None if pd.isna(value) else float(f"{value:.6g}")
