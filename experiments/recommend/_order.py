"""The order of treatment. The last patient sets the current dose, so a wrong order misleads."""

import re
from contextlib import suppress
from datetime import datetime
from itertools import pairwise, takewhile

from dose_env.experiments.recommend._caution import Caution, listing
from dose_env.experiments.recommend._numbers import is_missing, is_number
from dose_env.experiments.recommend._table import Patient, Table

# What --sort-by takes to keep the order of the file.
AS_LISTED = "row"

_DAYS = "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"
_MONTHS = "%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%Y %b %d"
_CLOCK = re.compile(r"[ T]+[0-9]{1,2}:[0-9]{2}.*")


def in_order(
    table: Table, patients: list[Patient], sort_by: str | None
) -> tuple[list[Patient], list[Caution]]:
    """Sort if asked to. Otherwise hold the file's order against its dates, cohorts or patients."""
    if sort_by is None:
        return patients, _check_order(table, patients)
    if sort_by == AS_LISTED:
        return patients, []
    column = table.header.headed(sort_by)
    readings = order_keys(table, column)
    if not readings:
        raise ValueError(f"cannot sort by {sort_by!r}: it must hold all numbers, or all dates")
    for patient in patients:
        if patient.row not in readings[0]:
            raise ValueError(f"row {patient.row}: cannot sort by {sort_by!r}, which is missing")
    if len(readings) > 1:
        raise ValueError(
            f"cannot sort by {sort_by!r}: the day or the month could come first. Write dates as "
            "2024-03-01"
        )
    ordered = _sorted(patients, readings[0])
    if len(set(_doses(_last_ties(ordered, readings[0])))) > 1:
        message = f"The last patients by {sort_by!r} tie, at several doses. Give --current-dose."
        return ordered, [Caution("current_dose", message)]
    return ordered, []


def ending_on(patients: list[Patient], dose: float) -> list[Patient]:
    """The same patients, with the latest run of them at `dose` moved to the end."""
    at_dose = [abs(patient.dose - dose) <= 1e-9 * abs(dose) for patient in patients]
    if not any(at_dose):
        given = [f"{each:g}" for each in sorted({patient.dose for patient in patients})]
        raise ValueError(
            f"--current-dose {dose:g} must be a dose with a known response: "
            f"{listing(given, 12) if given else 'there are none'}"
        )
    end = len(patients) - at_dose[::-1].index(True)
    start = end - len(list(takewhile(bool, reversed(at_dose[:end]))))
    return patients[:start] + patients[end:] + patients[start:end]


def order_keys(table: Table, column: int) -> list[dict[int, float]]:
    """A number to sort each row by, for each different way that the column can be read."""
    labels = {
        n: table.label(n, column) for n, row in table.rows.items() if not is_missing(row[column])
    }
    readings = _dates(labels)
    # Under "date" only a spreadsheet's serial numbers will do: the end of an unread date is no key.
    may_be_numbers = column not in table.header.others("date") or all(
        map(is_number, labels.values())
    )
    if not readings and may_be_numbers and (numbers := _last_numbers(labels)):
        readings = [numbers]
    return list({tuple(sorted(keys, key=keys.__getitem__)): keys for keys in readings}.values())


def _check_order(table: Table, patients: list[Patient]) -> list[Caution]:
    for role in "date", "cohort", "patient":
        for column in table.header.others(role):
            readings = order_keys(table, column)
            known = [each for each in patients if readings and each.row in readings[0]]
            if len(known) < 2 or len({readings[0][each.row] for each in known}) == 1:
                continue
            if role == "patient" and not _is_sequence([readings[0][each.row] for each in known]):
                continue
            if not any(_doses(_sorted(known, keys)) == _doses(known) for keys in readings):
                return _object(role, table.heading(column), known, readings[0])
            if len(known) == len(patients):
                return []
    return []


def _object(
    role: str, heading: str, patients: list[Patient], keys: dict[int, float]
) -> list[Caution]:
    falls = [after for before, after in pairwise(patients) if keys[after.row] < keys[before.row]]
    name = role if role == "date" else f"{role} number"
    remedy = (
        f"Put the patients in the order of treatment, or give --sort-by {heading!r}. "
        f"If the rows are in that order, give --sort-by {AS_LISTED}"
    )
    if role != "patient" or len(falls) == len(patients) - 1 > 1:
        raise ValueError(f"row {falls[0].row}: the {name} falls. {remedy}")
    # Patients may be numbered at screening, and treated in another order.
    listed, numbered = patients[-1].dose, _sorted(patients, keys)[-1].dose
    if listed == numbered:
        return []
    message = (
        f"The {name} falls in row {falls[0].row}. The last dose is read as {listed:g}, but in the "
        f"order of {heading!r} it is {numbered:g}. {remedy}."
    )
    return [Caution("order", message)]


def _is_sequence(numbers: list[float]) -> bool:
    """Whether patients' numbers count them, where they might only tell them apart."""
    if len(set(numbers)) < len(numbers):
        return False
    runs_backward = len(numbers) >= 5 and numbers == sorted(numbers, reverse=True)
    return runs_backward or max(numbers) - min(numbers) < 3 * len(numbers)


def _dates(labels: dict[int, str]) -> list[dict[int, float]]:
    def seconds(moment: datetime) -> float:
        return (moment.replace(tzinfo=None) - datetime.min).total_seconds()

    with suppress(ValueError):
        return [{n: seconds(datetime.fromisoformat(label)) for n, label in labels.items()}]
    parts = {
        n: " ".join(re.findall("[0-9]+|[A-Za-z]+", _CLOCK.sub("", label[:40])))
        for n, label in labels.items()
    }
    readings = []
    for form in _DAYS + _MONTHS:
        with suppress(ValueError):
            readings.append({n: seconds(datetime.strptime(day, form)) for n, day in parts.items()})
    return readings


def _last_numbers(labels: dict[int, str]) -> dict[int, float]:
    """The 7 of `7`, `P07` or `02-007`, if every label has one."""
    found = {n: re.findall(r"[0-9]+(?:\.[0-9]+)?", label) for n, label in labels.items()}
    return {n: float(numbers[-1]) for n, numbers in found.items()} if all(found.values()) else {}


def _sorted(patients: list[Patient], keys: dict[int, float]) -> list[Patient]:
    return sorted(patients, key=lambda patient: keys[patient.row])


def _last_ties(ordered: list[Patient], keys: dict[int, float]) -> list[Patient]:
    return [patient for patient in ordered if keys[patient.row] == keys[ordered[-1].row]]


def _doses(patients: list[Patient]) -> list[float]:
    return [patient.dose for patient in patients]
