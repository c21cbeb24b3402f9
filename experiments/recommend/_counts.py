"""Binary histories that come as counts: tables by dose, and strings such as `1NNN 2NTN`."""

import re
from itertools import pairwise

from dose_env.experiments.recommend._numbers import as_binary, is_missing, is_number, read_number
from dose_env.experiments.recommend._sheets import Cell
from dose_env.experiments.recommend._table import Patient, Table
from dose_env.trial import MAX_PATIENTS

_COHORT = re.compile(r"([0-9]{1,3})([NT]+)", re.IGNORECASE)
_STRING = re.compile(r"[0-9]+[NTEB]+([\s,;]*[0-9]+[A-Z]+)*+", re.IGNORECASE)


def is_outcome_string(text: str) -> bool:
    return bool(_STRING.fullmatch(_unquoted(text)))


def read_outcome_string(text: str, levels: tuple[float, ...] | None) -> list[Patient]:
    """Each cohort is its level's number, from 1, then T for each DLT and N for each other."""
    if levels is None:
        raise ValueError("an outcome string counts levels from 1, so it needs --dose-levels")
    _check_size(sum(map(text.count, "NTnt")))
    patients = []
    for number, word in enumerate(re.findall("[0-9]+[A-Z]+", text.upper()), 1):
        cohort = _COHORT.fullmatch(word)
        if cohort is None:
            raise ValueError(
                f"cohort {number} ({word[:20]}) must be a level's number, then T for each "
                "patient with a DLT and N for each without"
            )
        level = int(cohort[1])
        if not 1 <= level <= len(levels):
            raise ValueError(
                f"cohort {number} is at level {level}, but --dose-levels gives levels 1 to "
                f"{len(levels)}"
            )
        patients += [Patient(number, levels[level - 1], float(mark == "T")) for mark in cohort[2]]
    return patients


def find_counts(table: Table, response: int) -> int | None:
    """The column that says how many patients each row stands for, if there is one."""
    columns = [
        column
        for column in table.header.others("count")
        if column != response and not _holds_labels(table, column, response)
    ]
    if len(columns) > 1:
        headings = " and ".join(repr(table.heading(column)) for column in columns)
        raise ValueError(
            f"the number of patients could be in any of {headings}. Choose with --count-column"
        )
    return next(iter(columns), None)


def patients_of_row(row: int, dose: float, treated: Cell, toxic: Cell, mark: str) -> list[Patient]:
    """The order within a row is unknown. DLTs are spread evenly, so no cohort looks extreme."""
    size = _read_count(treated, "number of patients", mark)
    dlts = 0 if size == 0 and is_missing(toxic) else _read_count(toxic, "number of DLTs", mark)
    if dlts > size:
        raise ValueError(f"there are more DLTs ({dlts}) than patients ({size})")
    places = {index * size // dlts for index in range(dlts)}
    return [Patient(row, dose, float(place in places)) for place in range(size)]


def _check_size(patients: float) -> None:
    if patients > MAX_PATIENTS:
        raise ValueError(f"a history may hold {MAX_PATIENTS:,} patients, got {patients:,.0f}")


def _read_count(cell: Cell, name: str, mark: str) -> int:
    try:
        count = read_number(cell, mark)
    except ValueError as error:
        raise ValueError(f"the {name} {error}") from None
    if count < 0 or not count.is_integer():
        raise ValueError(f"the {name} must be a whole number from 0 up, got {count:g}")
    _check_size(count)
    return int(count)


def _holds_labels(table: Table, column: int, response: int) -> bool:
    """Whether a column headed like "patients" or "n" names them, where it might count them."""
    cells, doses = table.cells(column), table.cells(table.header.dose)
    if not any(map(is_number, cells)):
        return True
    if any(is_number(cell) and as_binary(cell) is None for cell in table.cells(response)):
        return False
    labels = [table.label(number, column) for number in table.rows]
    if len(cells) < 2 or len(set(labels)) < len(labels) or not all(map(str.isdecimal, labels)):
        return False
    steps = {int(second) - int(first) for first, second in pairwise(labels)}
    is_sequence, doses_repeat = steps in ({1}, {-1}), len(set(doses)) < len(doses)
    if is_sequence and doses_repeat:
        return True
    if is_sequence or doses_repeat:
        raise ValueError(
            f"{table.heading(column)!r} could count the patients of each row, or name one. "
            "Give it as --count-column, or rename it 'patient'"
        )
    return False


def _unquoted(text: str) -> str:
    return text.strip().strip("\"'").strip()
