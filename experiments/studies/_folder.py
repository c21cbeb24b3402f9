"""The folder that a study runs into: where everything lies, and what is finished."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import dose_env
from dose_env.experiments.studies._layout import TABLES, Piece, TaskPlan, chunk_files, chunk_name
from dose_env.experiments.studies._manifest import (
    FOLDER_FORMAT,
    MANIFEST,
    SUMMARY_CSV,
    Manifest,
    read_manifest,
)
from dose_env.experiments.studies._seal import is_sealed, seal
from dose_env.experiments.studies._settings import Study
from dose_env.support import atomic_write, check_memory

_TOO_LARGE = "Read summary.csv, or some of the folder's Parquet files"


@dataclass(frozen=True)
class Folder:
    """Tasks and policies go by their positions in the study. No label becomes a file name."""

    path: Path
    manifest: Manifest

    @classmethod
    def open(cls, path: Path) -> Self:
        return cls(path, read_manifest(path))

    @property
    def study(self) -> Study:
        return self.manifest.study

    @property
    def plans(self) -> list[TaskPlan]:
        return self.manifest.plans

    @property
    def versions(self) -> dict[str, str]:
        return self.manifest.versions

    @property
    def maker(self) -> str:
        return f"dose-env {self.versions.get('dose-env')}"

    @property
    def read_only(self) -> bool:
        """Another version's trials may differ from ours, so the two are never mixed."""
        ours = self.versions.get("dose-env") == dose_env.__version__
        return not (ours and self.manifest.format == FOLDER_FORMAT)

    @cached_property
    def finished(self) -> bool:
        if self.manifest.format == 1:
            return (self.path / SUMMARY_CSV).exists() or all(map(self.is_done, self.cells()))
        return bool(self.manifest.checksums)

    @property
    def how_to_restore(self) -> str:
        """What to do about the damaged files that a message has just named."""
        if not self.read_only:
            return "Run the study again to restore what is named"
        # The first release takes most damaged files for sound ones, but makes a missing one again.
        first = "move the named chunks and CSV files out and " if self.manifest.format == 1 else ""
        return (
            f"The folder was made by {self.maker}, and no other version changes it: {first}run "
            "the study again with that version, or run it into a new folder"
        )

    def cells(self) -> Iterator[tuple[int, int]]:
        policies = range(len(self.study.policies))
        return ((task, policy) for task in range(len(self.plans)) for policy in policies)

    def chunks(self, task: int, policy: int, within: range | None = None) -> Iterator[Piece]:
        """Each chunk, or each that overlaps `within`."""
        cell = self.plans[task].cells[policy]
        for trials in cell.spans(within):
            if self.manifest.format == 1:
                yield Piece(f"{cell.key}-{trials.start:09d}.parquet", trials)
            else:
                yield Piece(chunk_name(cell.key, trials), trials)

    def names(self) -> Iterator[str]:
        """Those of all the chunks, in the study's order."""
        return (chunk.name for cell in self.cells() for chunk in self.chunks(*cell))

    def steps(self, task: int, chunks: int = 1) -> Iterator[range]:
        """A task's trials, some chunks' worth at a time, however the study grew."""
        size, trials = chunks * self.plans[task].chunk_size, range(self.study.trials)
        return (trials[first : first + size] for first in trials[::size])

    def has(self, name: str) -> bool:
        """Whether a chunk was written. Like the next two, this opens no file."""
        return (self.path / "trials" / name).exists()

    def is_done(self, cell: tuple[int, int]) -> bool:
        return all(self.has(chunk.name) for chunk in self.chunks(*cell))

    def trials_done(self) -> int:
        chunks = (chunk for cell in self.cells() for chunk in self.chunks(*cell))
        return sum(len(chunk.trials) for chunk in chunks if self.has(chunk.name))

    def strays(self) -> list[Path]:
        """The files among the chunks that are no part of the study."""
        names = set(self.names())
        return sorted(path for path in chunk_files(self.path) if path.name not in names)

    def has_only_strays(self) -> bool:
        """If so, the manifest was brought here from another folder."""
        paths = (self.path / table / name for name in self.names() for table in TABLES)
        return not any(path.exists() for path in paths) and any(chunk_files(self.path))

    def fault(self, table: str, name: str) -> str | None:
        """What is wrong with a chunk's file, as far as it shows in that file alone."""
        try:
            self._bytes(table, name)
        except ValueError as error:
            return str(error)
        return None

    def holds(self, name: str) -> bool:
        """Whether a chunk is done. One that a power cut or a bad disk damaged is not."""
        return not any(self.fault(table, name) for table in reversed(TABLES))

    def write(self, name: str, contents: Mapping[str, bytes]) -> None:
        for table in TABLES:
            with atomic_write(self.path / table / name) as file:
                file.write(seal(f"{table}/{name}", contents[table]))

    def write_manifest(self) -> None:
        with atomic_write(self.path / MANIFEST) as file:
            file.write(self.manifest.to_bytes())

    def read(self, table: str, name: str, columns: list[str] | None = None) -> pa.Table:
        try:
            data = self._bytes(table, name)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}. {self.how_to_restore}") from None
        try:
            return parse_chunk(data, columns)
        except (OSError, ValueError, pa.ArrowException) as error:
            problem = f"{table}/{name} is damaged"
            raise ValueError(f"{self.path}: {problem}. {self.how_to_restore}") from error

    def rows(
        self,
        table: str,
        cells: Iterable[tuple[int, int]],
        within: range | None = None,
        columns: list[str] | None = None,
    ) -> pa.Table:
        """The rows of some (task, policy) cells. Any `columns` must include `trial`."""
        parts: list[pa.Table] = []
        chunks = [chunk for cell in cells for chunk in self.chunks(*cell, within)]
        for chunk in chunks:
            if self.finished or self.has(chunk.name):
                part = self.read(table, chunk.name, columns)
                if within is not None:
                    first, stop = part["trial"].to_numpy().searchsorted([within.start, within.stop])
                    part = part.slice(first, stop - first)
                if not parts and self.finished:  # pandas then holds a second copy
                    what = f"the {table} of {self.path}"
                    check_memory(2 * part.nbytes * len(chunks), what, _TOO_LARGE)
                parts.append(part)
        return pa.concat_tables(parts, promote_options="permissive")

    def frame(
        self,
        table: str,
        cells: Iterable[tuple[int, int]],
        within: range | None = None,
        columns: list[str] | None = None,
    ) -> pd.DataFrame:
        return self.rows(table, cells, within, columns).to_pandas(use_threads=False)

    def _bytes(self, table: str, name: str) -> bytes:
        place = f"{table}/{name}"
        try:
            data = (self.path / place).read_bytes()
        except OSError as error:
            raise ValueError(f"{place} {unreadable(error)}") from None
        if self.manifest.format > 1 and not is_sealed(place, data):
            raise ValueError(f"{place} is damaged")
        return data


def parse_chunk(data: bytes, columns: list[str] | None = None) -> pa.Table:
    with pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True) as file:
        return file.read(columns, use_threads=False)


def unreadable(error: OSError) -> str:
    missing = isinstance(error, FileNotFoundError)
    return "is missing" if missing else f"cannot be read ({error.strerror})"


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other runs out of a folder, and clear away what a killed one left half written."""
    from filelock import FileLock, Timeout

    path.mkdir(parents=True, exist_ok=True)
    try:
        lock: Any = FileLock(path / ".lock").acquire(blocking=False)
    except Timeout:
        raise ValueError(f"another run is writing to {path}") from None
    with lock:
        for pattern in f".{MANIFEST}.*.tmp", ".*.csv.*.tmp", "*/.*.parquet.*.tmp":
            for draft in path.glob(pattern):
                draft.unlink()
        yield
