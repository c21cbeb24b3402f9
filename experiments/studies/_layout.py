"""How a study is cut into chunks, and what their files are called."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import Field

from dose_env.experiments.evaluation import Yardsticks
from dose_env.support import Count, Settings

# In the order of writing: a chunk is done once its file of trials is there.
TABLES = "cohorts", "trials"

_CHUNK_NAME = re.compile(r"([0-9a-f]{16})-([0-9]{9})-([0-9]{9})\.parquet")


class Piece(NamedTuple):
    """A chunk's file name, which is the same in each table, and its trials."""

    name: str
    trials: range


class Cell(Settings):
    """The chunks of one policy on one task.

    Attributes:
        key: Starts their names. It stands for all that decides their rows, and not for a position
            in the study, so a study that grows renames nothing.
        runs: The size and the number of each run of equal chunks.
    """

    key: Annotated[str, Field(pattern=r"^[0-9a-f-]+$")]
    runs: tuple[tuple[Count, Count], ...]

    @classmethod
    def cut(cls, key: str, trials: int, size: int, kept: Iterable[range] = ()) -> Self:
        """Keep those chunks that fit, and cut the trials around them at multiples of `size`."""
        edges = [0]

        def cut_up_to(stop: int) -> None:
            while edges[-1] < stop:
                edges.append(min((edges[-1] // size + 1) * size, stop))

        for chunk in sorted(kept, key=lambda chunk: (chunk.start, chunk.stop)):
            if edges[-1] <= chunk.start < chunk.stop <= trials:
                cut_up_to(chunk.start)
                edges.append(chunk.stop)
        cut_up_to(trials)
        sizes = (stop - first for first, stop in pairwise(edges))
        return cls(key=key, runs=tuple((each, len(list(run))) for each, run in groupby(sizes)))

    @property
    def trials(self) -> int:
        return sum(size * count for size, count in self.runs)

    def spans(self, within: range | None = None) -> Iterator[range]:
        """The trials of each chunk, or of each that overlaps `within`."""
        within, start = within or range(self.trials), 0
        for size, count in self.runs:
            stop, skipped = start + size * count, max(within.start - start, 0) // size
            for first in range(start + skipped * size, min(stop, within.stop), size):
                yield range(first, first + size)
            start = stop


class TaskPlan(Settings):
    """How one task is cut into chunks, and which policies the others are compared with.

    The first release wrote no `yardsticks`, and its tables have no `final_dose` or `unreachable`.

    Attributes:
        chunk_size: That of a study begun as this one now stands. Sums are taken in such steps
            whatever the files hold, so that not even their last digits depend on how it grew.
        cells: One for each policy.
    """

    chunk_size: Count
    baseline: str | None
    optimum: str | None
    yardsticks: Yardsticks | None = None
    cells: tuple[Cell, ...] = ()


def chunk_name(key: str, trials: range) -> str:
    return f"{key}-{trials.start:09d}-{trials[-1]:09d}.parquet"


def chunk_files(folder: Path) -> Iterator[Path]:
    """The files that a reader of a whole table would take for chunks."""
    for table in TABLES:
        yield from (folder / table).glob("[!.]*.parquet")


def spans_by_name(folder: Path) -> dict[str, set[range]]:
    """The trials of the chunks under each key, as far as the files' names tell."""
    spans: dict[str, set[range]] = {}
    for path in chunk_files(folder):
        if match := _CHUNK_NAME.fullmatch(path.name):
            spans.setdefault(match[1], set()).add(range(int(match[2]), int(match[3]) + 1))
    return spans
