"""Checking a folder of format 1. It has no checksums of whole files, but it says much twice."""

import io
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa

from dose_env.experiments.studies._csv import trials_as_csv
from dose_env.experiments.studies._folder import Folder, unreadable
from dose_env.experiments.studies._layout import TABLES, Piece
from dose_env.experiments.studies._manifest import SUMMARY_CSV, TRIALS_CSV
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
    in_chunks = [
        fault
        for task, policy in folder.cells()
        for chunk in folder.chunks(task, policy)
        if folder.finished or folder.has(chunk.name)
        for fault in _chunk_faults(folder, chunk, (*tasks[task], policies[policy]))
    ]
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
    if any(column.null_count for column in rows.columns):
        return False
    found = [rows[column].unique().to_pylist() for column in LABEL_COLUMNS]
    return found == [[label] for label in labels] and np.array_equal(rows["trial"].unique(), trials)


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
    """Later versions add columns, so only the metrics that both have are compared."""
    try:
        written = pd.read_csv(io.BytesIO(data))
        ours = summarise(folder)
        shared = written.filter(regex="_(mean|median|mcse)$").columns.intersection(ours.columns)
        whole = data.endswith(b"\n") and len(written) == len(ours) and "loss_mean" in shared
        return whole and np.allclose(written[shared].astype(float), ours[shared], equal_nan=True)
    except ValueError:
        return False
