"""A file of patients, read so that no row is ever dropped or guessed at."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from dose_env.experiments.recommend._caution import Caution
from dose_env.experiments.recommend._counts import (
    find_counts,
    is_outcome_string,
    patients_of_row,
    read_outcome_string,
)
from dose_env.experiments.recommend._numbers import as_binary, decimal_mark, is_missing, read_number
from dose_env.experiments.recommend._order import ending_on, in_order
from dose_env.experiments.recommend._outcome import choose_response, doubt_continuous, says_binary
from dose_env.experiments.recommend._patients import (
    REPEATS,
    check_cycles,
    check_totals,
    one_row_each,
)
from dose_env.experiments.recommend._sheets import Cell, is_workbook
from dose_env.experiments.recommend._table import Patient, Table, read_table
from dose_env.models import response_limits
from dose_env.support import blaming, check_choice, decode, read_bytes
from dose_env.trial import MAX_PATIENTS, TrialProtocol


@dataclass(frozen=True)
class History:
    """A dose and a response for each patient, and how they were read.

    Attributes:
        binary: Whether a response is 1 for a DLT and otherwise 0.
        headings: Those of the `dose`, the `response` and, in a table by dose, the `count`. An
            outcome string has none.
        pending: The rows that were left out for want of a response.
        names_current_dose: Whether the user has said which dose is the current one.
    """

    patients: list[Patient]
    binary: bool
    headings: dict[str, str] = field(default_factory=dict)
    pending: list[int] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    names_current_dose: bool = False

    @property
    def doses(self) -> list[float]:
        return [patient.dose for patient in self.patients]

    @property
    def responses(self) -> list[float]:
        return [patient.response for patient in self.patients]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The user's word on how to read a history: the flags of `dose-env recommend`."""

    dose_column: str | None = None
    response_column: str | None = None
    count_column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    sort_by: str | None = None
    repeats: str | None = None
    skip_pending: bool = False
    current_dose: float | None = None
    outcome: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, ".,")
        if self.repeats is not None:
            check_choice("--repeats", self.repeats, REPEATS)


def read_history(source: Path, protocol: TrialProtocol, reading: Reading) -> History:
    """`source` is a file or, if there is none of that name, perhaps an outcome string."""
    # `Path.exists` fails on a string that is too long for a file's name.
    is_typed = is_outcome_string(str(source)) and not os.path.exists(source)  # noqa: PTH110
    with blaming("the outcome string" if is_typed else str(source)):
        data = str(source).encode() if is_typed else read_bytes(source)
        if not is_workbook(data) and is_outcome_string(text := decode(data)):
            if reading.outcome == "continuous":
                raise ValueError("holds binary outcomes, so it cannot take --outcome continuous")
            history = History(read_outcome_string(text, protocol.dose_levels), binary=True)
        else:
            table = read_table(data, reading.dose_column, reading.response_column, reading.sheet)
            history = _from_table(table, protocol, reading)
    if reading.current_dose is None:
        return history
    cautions = [each for each in history.cautions if each.kind not in ("order", "current_dose")]
    patients = ending_on(history.patients, reading.current_dose)
    return replace(history, patients=patients, cautions=cautions, names_current_dose=True)


def _from_table(table: Table, protocol: TrialProtocol, reading: Reading) -> History:
    binary = protocol.outcome == "binary"
    response, cautions = choose_response(table, binary)
    if reading.count_column is None:
        count = find_counts(table, response)
    else:
        count = table.header.headed(reading.count_column)
    if not binary and reading.outcome is None:
        binary = says_binary(table, response)
        if not binary and count is None:
            cautions += doubt_continuous(table, response, 0 <= protocol.threshold <= 1)
    if count is not None and not binary:
        cautions += _doubt_groups(table, count, reading)
        count = None

    columns = {"dose": table.header.dose, "response": response}
    if count is not None:
        columns["count"] = count
    cells = [cell for column in columns.values() for cell in table.cells(column)]
    mark = reading.decimal or decimal_mark(cells, table.header.sheet.delimiter)
    patients, pending = list[Patient](), []
    for number, row in table.rows.items():
        is_untried = count is not None and as_binary(row[count]) == 0
        if reading.skip_pending and is_missing(row[response]) and not is_untried:
            pending.append(number)
            continue
        with blaming(f"row {number}"):
            dose = _read(row[table.header.dose], "dose", mark)
            if count is not None:
                patients += patients_of_row(number, dose, row[count], row[response], mark)
            else:
                patients.append(Patient(number, dose, _read_response(row[response], mark, binary)))
        if len(patients) > MAX_PATIENTS:
            raise ValueError(f"row {number}: a history may hold {MAX_PATIENTS:,} patients")

    if count is None:
        cautions += check_totals(table, patients) + check_cycles(table)
    for patient in patients:
        with blaming(f"row {patient.row}"):
            _check_range(patient, protocol, binary)
    if count is None:
        patients = one_row_each(table, patients, reading.repeats, protocol)
    patients, doubts = in_order(table, patients, reading.sort_by)
    headings = {role: table.heading(column) for role, column in columns.items()}
    return History(patients, binary, headings, pending, cautions + doubts)


def _doubt_groups(table: Table, count: int, reading: Reading) -> list[Caution]:
    """A mean for each dose says nothing of the noise, or of the DLTs."""
    problem = (
        f"{table.heading(count)!r} seems to count the patients of each row, but a continuous "
        "outcome needs a row for each patient. If the responses count DLTs, give --outcome binary"
    )
    if reading.count_column is not None:
        raise ValueError(problem)
    if all(as_binary(cell) == 1 for cell in table.cells(count)):
        return []
    return [Caution("row", f"Each row is read as one patient. {problem}.")]


def _read(cell: Cell, role: str, mark: str) -> float:
    try:
        return read_number(cell, mark)
    except ValueError as error:
        raise ValueError(f"the {role} {error}") from None


def _read_response(cell: Cell, mark: str, binary: bool) -> float:
    if is_missing(cell):
        shown = f" ({cell})" if cell else ""
        raise ValueError(
            f"the response is missing{shown}. To leave out pending patients, give --skip-pending"
        )
    if not binary:
        return _read(cell, "response", mark)
    if (value := as_binary(cell)) is None:
        raise ValueError(
            f"a binary response must be 1 or 0, or yes or no, got {str(cell)[:60]!r}. For a "
            "table by dose, name its column of patients with --count-column"
        )
    return value


def _check_range(patient: Patient, protocol: TrialProtocol, binary: bool) -> None:
    if not protocol.min_dose <= patient.dose <= protocol.max_dose:
        raise ValueError(
            f"the dose {patient.dose:.10g} is outside the range {protocol.min_dose:g} to "
            f"{protocol.max_dose:g}, which --min-dose and --max-dose set"
        )
    if binary:
        return
    protocol.toxicity(patient.response)  # which refuses what the log scale cannot take
    low, high = response_limits(protocol)
    if not low <= patient.response <= high:
        raise ValueError(
            f"the response {patient.response:.10g} is outside the range {low:g} to {high:g}"
        )
