"""The suites, and the files in which a folder keeps each one's leaderboard."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from dose_env.experiments.leaderboard import _page1, _page2, _suite1, _suite2
from dose_env.experiments.leaderboard._board import Board, Row
from dose_env.experiments.leaderboard._figure import draw_curves
from dose_env.experiments.leaderboard._tables import Table
from dose_env.support import atomic_write


@dataclass(frozen=True)
class Suite:
    """
    Attributes:
        stem: The name of its files, which differs by suite so that one folder can hold both.
        baselines: The file of rows with which a new board starts.
        figure: The name of its page's figure.
    """

    blank: Board
    stem: str
    tables: Mapping[str, Table]
    page: Callable[[Board], str]
    baselines: Path | None = None
    figure: str | None = None

    def page_in(self, folder: Path) -> Path:
        return folder / f"{self.stem}.md"

    def read(self, folder: Path) -> Board:
        """The board kept in `folder`, or else a new one."""
        path = folder / f"{self.stem}.json"
        if not path.exists():
            if self.page_in(folder).exists():
                raise ValueError(
                    f"{self.page_in(folder)} would be lost, as {path.name} is not beside it"
                )
            return self.blank if self.baselines is None else Board.read(self.baselines)
        board = Board.read(path)
        if board.suite != self.blank.suite:
            raise ValueError(
                f"{path} holds figures from suite {board.suite}, and this is suite "
                f"{self.blank.suite}: choose another --out"
            )
        return board

    def add(self, folder: Path, table: str, label: str, row: Row) -> Board:
        """The board is read afresh, since another run may have added to it."""
        board = self.read(folder).with_row(table, label, row)
        board.write(folder / f"{self.stem}.json")
        with atomic_write(self.page_in(folder)) as file:
            file.write(self.page(board).encode())
        if self.figure and (row.curve or not (folder / self.figure).exists()):
            draw_curves(board, folder / self.figure)
        return board


SUITE_1 = Suite(Board(tables={}), "leaderboard", _suite1.TABLES, _page1.page)
SUITE_2 = Suite(
    Board(version=2, suite=2, tables={}),
    "leaderboard-2",
    _suite2.TABLES,
    _page2.page,
    Path(__file__).with_name("baselines.json"),
    _page2.FIGURE,
)
