"""The folder that a study runs into: where everything lies, and what is finished."""

import json
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import dose_env
from dose_env.experiments.evaluation import Yardsticks
from dose_env.experiments.studies._settings import Study
from dose_env.support import Count, Settings, atomic_write, blaming, decode, read_bytes

FOLDER_FORMAT = 1
MANIFEST, TRIALS_CSV, SUMMARY_CSV = "study.json", "trials.csv", "summary.csv"

# In the order of writing: a chunk is done once its file of trials is there.
TABLES = "cohorts", "trials"

_PACKAGES = "gymnasium", "numba", "numpy", "pandas", "pyarrow", "scipy"


class TaskPlan(Settings):
    """How one task is cut into chunks, and which policies the others are compared with.

    The first release wrote no `yardsticks`, and its tables have no `final_dose` or `unreachable`.
    """

    chunk_size: Count
    baseline: str | None
    optimum: str | None
    yardsticks: Yardsticks | None = None


@dataclass(frozen=True)
class Folder:
    """Tasks and policies go by their positions in the study, so no label becomes a file name."""

    path: Path
    study: Study
    plans: list[TaskPlan]
    versions: dict[str, str]

    @classmethod
    def open(cls, path: Path) -> Self:
        manifest = path / MANIFEST
        if not manifest.is_file():
            raise ValueError(f"{path} holds no study: it has no {MANIFEST}")
        with blaming(str(manifest)):
            try:
                stored = json.loads(decode(read_bytes(manifest)))
                if stored["format"] != FOLDER_FORMAT:
                    raise ValueError(
                        f"has format {stored['format']!r}, but this dose-env reads {FOLDER_FORMAT}"
                    )
                study, plans = Study.of(stored["study"]), [TaskPlan(**p) for p in stored["tasks"]]
                if len(plans) != len(study.tasks):
                    raise ValueError("is damaged: its tasks are not those of its study")
                return cls(path, study, plans, dict(stored["versions"]))
            except (AttributeError, KeyError, TypeError, json.JSONDecodeError) as error:
                raise ValueError(f"is damaged, or no study's: {error!r}") from None

    @classmethod
    def find(cls, path: Path, study: Study) -> Self | None:
        """The run of `study` at `path`, or nothing if one may start there."""
        advice = "Choose another folder"
        if not (path / MANIFEST).exists():
            if path.exists() and (path.is_file() or any(_visible(path.iterdir()))):
                raise ValueError(f"{path} is not an empty folder, and holds no study. {advice}")
            return None
        folder = cls.open(path)
        if changed := study.differences(folder.study):
            raise ValueError(
                f"{path} holds another study, with other {', '.join(changed)}. {advice}"
            )
        begun_by = folder.versions.get("dose-env")
        if begun_by != dose_env.__version__ and not folder.finished:
            raise ValueError(
                f"{path} was begun by dose-env {begun_by}, and this is {dose_env.__version__}. "
                f"{advice}, or go on with that version"
            )
        return folder

    @classmethod
    def create(cls, path: Path, study: Study, plans: list[TaskPlan]) -> Self:
        versions = {"dose-env": dose_env.__version__, "python": platform.python_version()}
        versions |= {package: version(package) for package in _PACKAGES}
        manifest = {
            "format": FOLDER_FORMAT,
            "versions": versions,
            "study": study.to_json(),
            "tasks": [plan.to_json() for plan in plans],
        }
        with atomic_write(path / MANIFEST) as file:
            file.write(json.dumps(manifest, indent=2, ensure_ascii=False).encode() + b"\n")
        return cls(path, study, plans, versions)

    @property
    def finished(self) -> bool:
        return (self.path / SUMMARY_CSV).exists()

    def chunks(
        self, task: int, policy: int, within: range | None = None
    ) -> Iterator[tuple[str, range]]:
        """The file name and the trials of each chunk, or of each that overlaps `within`."""
        size, trials = self.plans[task].chunk_size, self.study.trials
        within = within or range(trials)
        for first in range(within.start // size * size, min(within.stop, trials), size):
            name = f"{task:04d}-{policy:04d}-{first:09d}.parquet"
            yield name, range(first, min(first + size, trials))

    def cells(self) -> Iterator[tuple[int, int]]:
        policies = range(len(self.study.policies))
        return ((task, policy) for task in range(len(self.plans)) for policy in policies)

    def trials_done(self) -> int:
        """A quick count, which opens no file."""
        chunks = (chunk for cell in self.cells() for chunk in self.chunks(*cell))
        return sum(len(trials) for name, trials in chunks if (self.path / "trials" / name).exists())

    def holds(self, name: str) -> bool:
        """Whether a chunk is done. One that a power cut or a bad disk damaged is not."""
        try:
            for table in reversed(TABLES):
                self.read(table, name)
        except ValueError:
            return False
        return True

    def write(self, name: str, contents: Mapping[str, bytes]) -> None:
        for table in TABLES:
            with atomic_write(self.path / table / name) as file:
                file.write(contents[table])

    def read(self, table: str, name: str, columns: list[str] | None = None) -> pa.Table:
        path = self.path / table / name
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                return file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            problem = "damaged" if path.exists() else "missing"
            raise ValueError(f"{path} is {problem}. Run the study again to restore it") from error

    def frame(
        self,
        table: str,
        cells: Iterable[tuple[int, int]],
        within: range | None = None,
        columns: list[str] | None = None,
    ) -> pd.DataFrame:
        """The rows of some (task, policy) cells, in whole chunks."""
        names = (name for cell in cells for name, _ in self.chunks(*cell, within))
        parts = [self.read(table, name, columns) for name in names]
        return pa.concat_tables(parts, promote_options="permissive").to_pandas(use_threads=False)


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


def _visible(paths: Iterable[Path]) -> Iterator[Path]:
    return (path for path in paths if not path.name.startswith("."))
