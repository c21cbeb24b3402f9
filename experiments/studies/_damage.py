"""Checking every file of a folder."""

import hashlib
import warnings
from collections.abc import Sequence
from pathlib import Path

from dose_env.experiments.studies import _format_1
from dose_env.experiments.studies._folder import Folder, unreadable
from dose_env.experiments.studies._layout import TABLES
from dose_env.experiments.studies._manifest import MANIFEST, SUMMARY_CSV, TRIALS_CSV

_MAX_NAMED = 20


def find_damage(folder: Folder) -> tuple[list[str], list[str]]:
    """What is wrong with the chunks, from which all results are read, and with the CSV files."""
    if folder.has_only_strays():
        return [f"{MANIFEST} belongs to other chunks than those here"], []
    if folder.manifest.format == 1:
        return _format_1.find_damage(folder)
    names = (name for name in folder.names() if folder.finished or folder.has(name))
    faults = (folder.fault(table, name) for name in names for table in TABLES)
    in_chunks = [fault for fault in faults if fault]
    in_csvs = []
    for name in (TRIALS_CSV, SUMMARY_CSV) if folder.finished else ():
        try:
            if checksum_of(folder.path / name) != folder.manifest.checksums.get(name):
                in_csvs.append(f"{name} is damaged, or was edited")
        except OSError as error:
            in_csvs.append(f"{name} {unreadable(error)}")
    return in_chunks, in_csvs


def check_whole(folder: Folder, *, strict: bool = False) -> None:
    """Refuse a damaged folder, and name the damage.

    A CSV file that this version may not restore does not lock away the sound chunks beside it:
    that is a warning, unless `strict`.
    """
    in_chunks, in_csvs = find_damage(folder)
    if faults := in_chunks + in_csvs:
        message = f"{folder.path}: {listing(faults)}. {folder.how_to_restore}"
        if in_chunks or strict or not folder.read_only:
            raise ValueError(message)
        warnings.warn(f"{message}. The results are read from its chunks", stacklevel=4)
    if strays := [path.relative_to(folder.path).as_posix() for path in folder.strays()]:
        warnings.warn(
            f"{folder.path} holds files that are no part of its study: {listing(strays)}. They "
            "are left out here, but other programs would read them as chunks",
            stacklevel=4,
        )


def checksum_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def listing(items: Sequence[str]) -> str:
    more = [f"and {len(items) - _MAX_NAMED:,} more"] if len(items) > _MAX_NAMED else []
    return "; ".join([*items[:_MAX_NAMED], *more])
