"""A leaderboard's figures, and the JSON file that keeps them."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Final, Literal, Self

from dose_env.support import Count, Integer, Number, Settings, atomic_write, read_versioned

# Version 2 adds the fields of a row that have defaults. Suite 1 needs none, and writes version 1.
VERSION: Final = 2

# A mean, and the ends of its 95% interval.
Estimate = tuple[Number, Number, Number]


class Row(Settings):
    """One policy on one table. A mean that needs a true MTD is `None` where there is none.

    Attributes:
        excess: Over the optimum's loss, as a share of it.
        cost: Under a limit, the DLTs of a trial.
        wins: With several tasks, on how many its mean loss is below EWOC's.
        steps: How long it trained.
        curve: For an agent that trained on this very task, its excess after some steps.
        others: The rows of its other training seeds.
    """

    trials: Count
    loss: Estimate
    loss_diff: Estimate
    regret: Estimate | None
    npd: Number
    npo: Number | None
    rae: Number | None
    overruled: Number
    task_losses: dict[str, Number]
    excess: Estimate | None = None
    cost: Estimate | None = None
    limit_met: bool = True
    wins: Integer | None = None
    steps: Integer | None = None
    curve: tuple[tuple[Count, Number], ...] = ()
    others: tuple["Row", ...] = ()

    def to_json(self) -> Any:
        return self.model_dump(mode="json", exclude_defaults=True)


class Board(Settings):
    """Rows by table and label."""

    version: Literal[1, 2] = 1
    suite: Count = 1
    tables: dict[str, dict[str, Row]]

    @classmethod
    def read(cls, path: Path) -> Self:
        values = read_versioned(path, VERSION)
        try:
            return cls(**values)
        except ValueError as error:
            raise ValueError(f"cannot read {path}: {error}") from None

    def to_json(self) -> Any:
        tables = {
            key: {label: row.to_json() for label, row in rows.items()}
            for key, rows in self.tables.items()
        }
        return {"version": self.version, "suite": self.suite, "tables": tables}

    def with_row(self, table: str, label: str, row: Row) -> Self:
        rows = self.tables.get(table, {}) | {label: row}
        return self.model_copy(update={"tables": self.tables | {table: rows}})

    def write(self, path: Path) -> None:
        """A line for each row, so that a change shows as little as it is."""
        tables = [
            f" {json.dumps(key)}: {{\n" + ",\n".join(_lines(rows)) + "\n }"
            for key, rows in sorted(self.tables.items())
        ]
        head = f'{{"version": {self.version}, "suite": {self.suite}, "tables": {{\n'
        with atomic_write(path) as file:
            file.write((head + ",\n".join(tables) + "\n}}\n").encode())


def _lines(rows: Mapping[str, Row]) -> Iterator[str]:
    return (f"  {json.dumps(label)}: {json.dumps(row.to_json())}" for label, row in rows.items())
