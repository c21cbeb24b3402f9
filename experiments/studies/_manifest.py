"""`study.json`: what a folder holds."""

import json
import platform
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import dose_env
from dose_env.experiments.studies._layout import Cell, TaskPlan
from dose_env.experiments.studies._seal import BLANK, is_sealed, seal
from dose_env.experiments.studies._settings import Study
from dose_env.support import MAX_FILE_BYTES, Settings, blaming, decode, read_bytes

FOLDER_FORMAT = 2
MANIFEST, TRIALS_CSV, SUMMARY_CSV = "study.json", "trials.csv", "summary.csv"

_PACKAGES = "gymnasium", "numba", "numpy", "pandas", "pyarrow", "scipy"
RESTORE = "Run the study again, with the version of dose-env that made the folder, to restore it"


class Content(Settings):
    """Digests of an agent or of the user's own policy, whose name does not say what it does.

    Attributes:
        first: As it was when it joined the study. This is part of its chunks' keys.
        latest: As it was when last found to give the same results.
    """

    first: str
    latest: str


@dataclass(frozen=True)
class Manifest:
    """
    Attributes:
        versions: Those of the run that began the folder.
        contents: By the policy's label.
        checksums: Those of the CSV files. They are written last, and mark the end.
        last_finished: While a study is unfinished: what it was when it last finished, if it has.
    """

    study: Study
    plans: list[TaskPlan]
    versions: dict[str, str]
    contents: dict[str, Content] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    last_finished: Study | None = None
    format: int = FOLDER_FORMAT

    def finished_with(self, checksums: dict[str, str]) -> Self:
        return replace(self, checksums=checksums, last_finished=None)

    def to_bytes(self) -> bytes:
        stored = {
            "format": self.format,
            "versions": self.versions,
            "study": self.study.to_json(),
            "last_finished": self.last_finished and self.last_finished.to_json(),
            "contents": {label: content.to_json() for label, content in self.contents.items()},
            "tasks": [plan.to_json() for plan in self.plans],
            "checksums": self.checksums,
            "seal": BLANK,
        }
        return seal(MANIFEST, json.dumps(stored, indent=2, ensure_ascii=False).encode() + b"\n")

    def check_size(self) -> None:
        if len(self.to_bytes()) > MAX_FILE_BYTES - 1000:  # the checksums are still to come
            raise ValueError(f"{MANIFEST} would pass {MAX_FILE_BYTES // 10**6} MB. Split the study")


def present_versions() -> dict[str, str]:
    versions = {"dose-env": dose_env.__version__, "python": platform.python_version()}
    return versions | {package: version(package) for package in _PACKAGES}


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        advice = f". {RESTORE}" if (folder / "trials").is_dir() else ""
        raise ValueError(f"{folder} holds no study: it has no {MANIFEST}{advice}")
    with blaming(str(path)):
        data = read_bytes(path)
        try:
            stored = json.loads(decode(data))
            found = stored["format"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise ValueError(f"is damaged, or no study's. {RESTORE}") from None
        # Git and some editors change line endings on Windows, which harms nothing.
        sealed = is_sealed(MANIFEST, data.replace(b"\r\n", b"\n"))
        if not sealed and (found == FOLDER_FORMAT or "seal" in stored):
            raise ValueError(f"is damaged, or was edited. {RESTORE}")
        if found not in (1, FOLDER_FORMAT):
            raise ValueError(f"has format {found!r}, but this dose-env reads 1 to {FOLDER_FORMAT}")
        try:
            return _checked(_from_format_1(stored) if found == 1 else _from_json(stored))
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(f"is damaged, or no study's: {error!r}") from None


def _from_json(stored: dict[str, Any]) -> Manifest:
    return Manifest(
        Study.of(stored["study"]),
        [TaskPlan(**plan) for plan in stored["tasks"]],
        dict(stored["versions"]),
        {label: Content(**content) for label, content in stored["contents"].items()},
        dict(stored["checksums"]),
        stored["last_finished"] and Study.of(stored["last_finished"]),
    )


def _from_format_1(stored: dict[str, Any]) -> Manifest:
    """Its chunks are of one size in each task, and go by their positions in the study."""
    study, plans = Study.of(stored["study"]), []
    for task, fields in enumerate(stored["tasks"]):
        size = TaskPlan(**fields).chunk_size
        whole, rest = divmod(study.trials, size)
        runs = tuple(run for run in ((size, whole), (rest, 1)) if all(run))
        keys = (f"{task:04d}-{policy:04d}" for policy in range(len(study.policies)))
        plans.append(TaskPlan(**fields, cells=tuple(Cell(key=key, runs=runs) for key in keys)))
    return Manifest(study, plans, dict(stored["versions"]), format=1)


def _checked(manifest: Manifest) -> Manifest:
    study = manifest.study
    trials = [[cell.trials for cell in plan.cells] for plan in manifest.plans]
    references = {label for plan in manifest.plans for label in (plan.baseline, plan.optimum)}
    fits = trials == [[study.trials] * len(study.policies)] * len(study.tasks)
    if not (fits and references <= {None, *study.policies}):
        raise ValueError("is damaged: its tasks are not those of its study")
    return manifest
