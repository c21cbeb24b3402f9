"""Rows that are not one more patient: totals, and further cycles of the same patient."""

import math
from collections import defaultdict
from collections.abc import Callable
from statistics import fmean

from dose_env.experiments.recommend._caution import Caution, counted, listing
from dose_env.experiments.recommend._header import words
from dose_env.experiments.recommend._numbers import is_missing
from dose_env.experiments.recommend._order import order_keys
from dose_env.experiments.recommend._table import Patient, Table
from dose_env.trial import TrialProtocol

REPEATS = "first", "worst", "separate"

# A table ends in at most this many summaries.
_FOOT_ROWS = 10


def check_totals(table: Table, patients: list[Patient]) -> list[Caution]:
    """A total that no word gives away has no patient's name, or adds up the rows above it."""
    unnamed = _unnamed_rows(table)
    for index, patient in list(enumerate(patients))[-_FOOT_ROWS:]:
        if patient.row in unnamed and (summary := _summarises(patient, patients[:index])):
            raise ValueError(
                f"row {patient.row} names no patient, and holds the {summary} of the rows above "
                "it. Remove it"
            )
    if unnamed and not table.header.others("cycle"):
        rows = listing([str(number) for number in sorted(unnamed)])
        message = (
            f"No patient is named in {counted(len(unnamed), 'row')} ({rows}). Each is read as one "
            "more patient: remove any that is not."
        )
        return [Caution("row", message)]
    may_be_summary = len(patients) > 3 and not table.header.others("patient")
    if may_be_summary and (summary := _summarises(patients[-1], patients[:-1])):
        message = (
            f"Row {patients[-1].row} equals the {summary} of the rows above it. It is read as a "
            "patient: remove it if it is not one."
        )
        return [Caution("row", message)]
    return []


def check_cycles(table: Table) -> list[Caution]:
    """With no column of patients, nothing shows whose later cycles these are."""
    for column in table.header.others("cycle"):
        is_cycle = words(table.heading(column))[0] in ("cycle", "course")
        if is_cycle and len(set(table.cells(column))) > 1 and not table.header.others("patient"):
            message = (
                f"{table.heading(column)!r} holds several cycles, but each row is read as another "
                "patient. Add a column headed 'patient', or keep one row for each."
            )
            return [Caution("row", message)]
    return []


def one_row_each(
    table: Table, patients: list[Patient], repeats: str | None, protocol: TrialProtocol
) -> list[Patient]:
    """One row for each patient, in the order in which they first appear."""

    def toxicity(patient: Patient) -> float:
        return float(protocol.toxicity(patient.response))

    if repeats == "separate":
        return patients
    names, numbers, groups = _names(table), defaultdict(list), defaultdict(list)
    for number, name in names.items():  # pending rows too, or a second cycle could pass for a first
        numbers[name].append(number)
    for patient in patients:
        groups[names[patient.row]].append(patient)
    repeated = {name: rows for name, rows in numbers.items() if len(rows) > 1}
    if not repeated:
        return patients
    if repeats is None:
        who = listing([name[-1][:40] for name in repeated])
        subject = f"patients {who} are" if len(repeated) > 1 else f"patient {who} is"
        rows = listing([str(number) for number in next(iter(repeated.values()))])
        raise ValueError(
            f"{subject} repeated, as in rows {rows}. To read {counted(len(numbers), 'patient')}, "
            "give --repeats first for each one's first cycle, or --repeats worst for the most "
            "toxic. If each row is another patient, give --repeats separate"
        )
    if repeats == "worst":
        return [max(rows, key=toxicity) for rows in groups.values()]
    return _first_cycles(table, names, list(groups.values()))


def _first_cycles(
    table: Table, names: dict[int, tuple[str, ...]], groups: list[list[Patient]]
) -> list[Patient]:
    """A patient whose first cycle is pending is left out, and not read from a later one."""
    times: list[dict[int, float]] = [{number: number for number in table.rows}]
    for column in [*table.header.others("cycle"), *table.header.others("date")][:1]:
        times = order_keys(table, column)
        if len(times) != 1 or len(times[0]) < len(table.rows):
            raise ValueError(
                f"{table.heading(column)!r} does not show which of a patient's rows is first. "
                "Give every row a number there, or a date such as 2024-03-01"
            )
    firsts: dict[tuple[str, ...], int] = {}
    for number in sorted(table.rows, key=times[0].__getitem__):
        firsts.setdefault(names[number], number)
    return [row for rows in groups for row in rows if firsts[names[row.row]] == row.row]


def _names(table: Table) -> dict[int, tuple[str, ...]]:
    """Who each row is. Numbers may start again at each site, or in each cohort."""
    header, names = table.header, dict[int, tuple[str, ...]]()
    # Of several, such as a record's "id" and a "patient", the one that repeats names the patient.
    column = min(header.others("patient"), key=lambda n: len(set(table.cells(n))), default=None)
    scopes, has_cycles = header.others("site") + header.others("cohort"), header.others("cycle")
    name: tuple[str, ...] = ()
    for number, row in table.rows.items():
        if column is not None and not is_missing(row[column]):
            name = tuple(table.label(number, each).upper() for each in [*scopes, column])
        elif column is None or not (has_cycles and name):  # a merged cell names only its first row
            name = (f"in row {number}",)
        names[number] = name
    return names


def _unnamed_rows(table: Table) -> set[int]:
    columns = table.header.others("patient") or table.header.others("date")
    unnamed = {n for n, row in table.rows.items() if all(row[each] == "" for each in columns)}
    return unnamed if len(unnamed) < len(table.rows) else set()


def _summarises(row: Patient, above: list[Patient]) -> str | None:
    doses, responses = [each.dose for each in above], [each.response for each in above]
    if len(above) < 2 or not any(responses):
        return None
    summaries: dict[str, Callable[[list[float]], float]] = {"totals": math.fsum}
    if len(set(doses)) > 1:  # or else the next patient of a cohort might be taken for the mean
        summaries["means"] = fmean
    for name, summarise in summaries.items():
        pairs = (row.dose, summarise(doses)), (row.response, summarise(responses))
        if all(math.isclose(given, found, rel_tol=0.005) for given, found in pairs):
            return name
    return None
