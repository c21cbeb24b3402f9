"""Checking a folder of format 1. It has no checksums of whole files, but it says much twice."""

import io
from itertools import chain
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa

from dose_env.experiments.studies._csv import as_csv, trials_as_csv
from dose_env.experiments.studies._folder import Folder, unreadable
from dose_env.experiments.studies._layout import TABLES, Piece
from dose_env.experiments.studies._manifest import MANIFEST, SUMMARY_CSV, TRIALS_CSV
from dose_env.experiments.studies._settings import LABEL_COLUMNS
from dose_env.experiments.studies._summary import summarise
from dose_env.support import study_seeds

_COLUMNS = {
    "cohorts": "trial cohort admissible_low admissible_high request dose patients dlts overruled "
    "infeasible mtd_alpha_quantile responses",
    "trials": "trial seed true_mtd loss npd npo btm rae patients stop_reason overruled infeasible",
}


def find_damage(folder: Folder) -> tuple[list[str], list[str]]:
    """What is wrong with the chunks, and with the CSV files."""
    tasks, policies = folder.study.tasks, list(folder.study.policies)
    in_chunks: list[str] = []
    manifest_suspect = False
    for task, policy in folder.cells():
        chunks = [c for c in folder.chunks(task, policy) if folder.finished or folder.has(c.name)]
        faults = [_chunk_faults(folder, c, (*tasks[task], policies[policy])) for c in chunks]
        in_chunks += chain.from_iterable(faults)
        manifest_suspect |= sum(map(bool, faults)) > max(len(faults) / 2, 1)
    if manifest_suspect:
        in_chunks.insert(0, f"most of a policy's chunks contradict {MANIFEST}, so suspect that")
    if in_chunks or not folder.finished:  # the CSV files have nothing to be compared with
        return in_chunks, []
    in_csvs: list[str] = []
    try:
        with (folder.path / TRIALS_CSV).open("rb") as file:
            in_chunks, in_csvs = _compare_trials(folder, file)
    except OSError as error:
        in_csvs.append(f"{TRIALS_CSV} {unreadable(error)}")
    try:
        if not in_chunks and not _summary_fits(folder, (folder.path / SUMMARY_CSV).read_bytes()):
            in_csvs.append(f"{SUMMARY_CSV} is damaged, or was edited")
    except OSError as error:
        in_csvs.append(f"{SUMMARY_CSV} {unreadable(error)}")
    return in_chunks, in_csvs


def _chunk_faults(folder: Folder, chunk: Piece, labels: tuple[str, ...]) -> list[str]:
    faults, tables = [], {}
    for table in TABLES:
        try:
            tables[table] = folder.read(table, chunk.name)
            sound = _is_in_place(tables[table], table, chunk.trials, labels)
        except (ValueError, pa.ArrowException):
            sound = False
        if not sound:
            faults.append(folder.fault(table, chunk.name) or f"{table}/{chunk.name} is damaged")
    if faults:
        return faults
    trials, cohorts = tables["trials"], tables["cohorts"]
    if not np.array_equal(trials["seed"], study_seeds(folder.study.trial_seed, chunk.trials)):
        return [f"trials/{chunk.name} has the seeds of another study"]
    lanes = cohorts["trial"].to_numpy() - chunk.trials.start
    totals = {"patients": "patients", "npd": "dlts", "overruled": "overruled"}
    for total, part in totals.items():
        if not np.array_equal(trials[total], np.bincount(lanes, cohorts[part].to_numpy())):
            return [f"cohorts/{chunk.name} does not add up to trials/{chunk.name}"]
    return []


def _is_in_place(rows: pa.Table, table: str, trials: range, labels: tuple[str, ...]) -> bool:
    rows.validate(full=True)
    if not {*LABEL_COLUMNS, *_COLUMNS[table].split()} <= set(rows.column_names):
        return False
    has_gaps = any(column.null_count for column in rows.columns)
    if has_gaps or not all(map(_has_its_type, rows.schema)):
        return False
    found = [rows[column].unique().to_pylist() for column in LABEL_COLUMNS]
    return found == [[label] for label in labels] and np.array_equal(rows["trial"].unique(), trials)


def _has_its_type(column: pa.Field) -> bool:
    if column.name in (*LABEL_COLUMNS, "stop_reason"):
        return column.type == pa.dictionary(pa.int32(), pa.string())
    if column.name == "responses":
        return column.type == pa.list_(pa.float64())
    return column.type in (pa.int64(), pa.float64(), pa.bool_())


def _compare_trials(folder: Folder, file: BinaryIO) -> tuple[list[str], list[str]]:
    """Where a whole row differs, nothing tells whether it or its chunk is the damaged one."""
    edited = [f"{TRIALS_CSV} is damaged, or was edited"]
    for number, name in enumerate(folder.names()):
        lines = trials_as_csv(folder.read("trials", name), header=True).splitlines()
        if number == 0 and file.readline().rstrip(b"\r\n") != lines[0]:
            return [], edited
        for line in lines[1:]:
            found = file.readline()
            if not found.endswith(b"\n"):
                return [], [f"{TRIALS_CSV} is cut off"]
            if found.rstrip(b"\r\n") != line:
                return [f"trials/{name} and {TRIALS_CSV} disagree, so one is damaged"], []
    return [], edited if file.read(1) else []


def _summary_fits(folder: Folder, data: bytes) -> bool:
    """Later versions add columns, and other libraries may round the last digits otherwise."""
    ours = pd.read_csv(io.BytesIO(as_csv(summarise(folder).reset_index())))
    try:
        written = pd.read_csv(io.BytesIO(data))
        shared = ours[written.columns]
        pd.testing.assert_frame_equal(written, shared, check_dtype=False, rtol=1e-10, atol=1e-12)
    except (AssertionError, KeyError, ValueError):
        return False
    return data.endswith(b"\n")
