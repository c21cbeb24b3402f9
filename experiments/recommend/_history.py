"""A file of patients, read so that no row is ever dropped or guessed at."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from dose_env.experiments.recommend._header import Header, find_header, is_units_row, words
from dose_env.experiments.recommend._numbers import decimal_mark, is_number, read_number
from dose_env.experiments.recommend._sheets import is_workbook, text_readings, workbook_sheets
from dose_env.models import MAX_RESPONSE, MIN_RELATIVE_RESPONSE
from dose_env.support import blaming, check_choice, read_bytes
from dose_env.trial import MAX_PATIENTS, TrialProtocol

# The cells of each row that is not empty, by its number as a spreadsheet shows it.
Rows: TypeAlias = dict[int, list[str | float]]

_TOTALS = re.compile(r"(grand |sub)?totals?|sum|mean|average|median", re.IGNORECASE)


@dataclass(frozen=True)
class History:
    """A dose and a response for each patient, and the headings that they stood under."""

    doses: list[float]
    responses: list[float]
    headings: dict[str, str]


def read_history(
    path: Path,
    protocol: TrialProtocol,
    *,
    dose_column: str | None = None,
    response_column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> History:
    if decimal is not None:
        check_choice("decimal mark", decimal, ".,")
    with blaming(str(path)):
        header = _locate(
            read_bytes(path), {"dose": dose_column, "response": response_column}, sheet
        )
        rows = _patient_rows(header)
        cells = [row[column] for row in rows.values() for column in header.columns.values()]
        mark = decimal or decimal_mark(cells, header.sheet.delimiter)
        ranges = {
            "dose": (protocol.min_dose, protocol.max_dose),
            "response": (MIN_RELATIVE_RESPONSE * protocol.threshold, MAX_RESPONSE),
        }
        values: dict[str, list[float]] = {role: [] for role in ranges}
        for number, row in rows.items():
            for role, (low, high) in ranges.items():
                try:
                    value = read_number(row[header.columns[role]], mark)
                except ValueError as error:
                    raise ValueError(f"row {number}: the {role} {error}") from None
                if not low <= value <= high:
                    hint = ", which --min-dose and --max-dose set" if role == "dose" else ""
                    raise ValueError(
                        f"row {number}: the {role} {value:.10g} is outside the range {low:g} to "
                        f"{high:g}{hint}"
                    )
                values[role].append(value)
        _check_order(header, rows)
    headings = {role: header.cells[column] for role, column in header.columns.items()}
    return History(values["dose"], values["response"], headings)


def _locate(data: bytes, chosen: dict[str, str | None], sheet: str | None) -> Header:
    if is_workbook(data):
        sheets = workbook_sheets(data, sheet)
        headers = [header for each in sheets if (header := find_header(each, chosen))]
        if len(headers) > 1:
            names = ", ".join(repr(header.sheet.name) for header in headers)
            raise ValueError(f"several sheets hold a history: {names}. Choose one with --sheet")
        header = next(iter(headers), None)
    elif sheet is not None:
        raise ValueError("is not a workbook, so it has no sheets")
    else:
        header = next(
            filter(None, (find_header(each, chosen) for each in text_readings(data))), None
        )
    if header is None:
        wanted = " and ".join(repr(heading or role) for role, heading in chosen.items())
        raise ValueError(
            f"no row has the headings {wanted}. Add a header row, or name your own headings "
            "with --dose-column and --response-column"
        )
    return header


def _patient_rows(header: Header) -> Rows:
    """Every row below the header that holds anything, lined up with it."""
    sheet, width = header.sheet, len(header.cells)
    filled = {n: row for n, row in enumerate(sheet.rows, 1) if any(cell != "" for cell in row)}
    rows = {number: row for number, row in filled.items() if number > header.row + 1}
    if is_units_row(header, rows.get(header.row + 2, [])):
        del rows[header.row + 2]
    if len(rows) > MAX_PATIENTS:
        raise ValueError(f"a history may hold {MAX_PATIENTS:,} patients, got {len(rows):,} rows")
    # R's write.table gives its row names no heading.
    if sheet.row_names and all(len(row) == width + 1 for row in rows.values()):
        rows = {number: row[1:] for number, row in rows.items()}

    for number, row in filled.items():
        if number <= header.row and _holds_patient(header, row):
            raise ValueError(f"row {number} looks like a patient, but is above the header")
    for number, row in rows.items():
        if sheet.delimiter:
            _check_fields(header, number, row)
        for cell in row:
            if isinstance(cell, str) and _TOTALS.fullmatch(cell.rstrip(":")):
                raise ValueError(f"row {number} looks like a summary ({cell!r}), not a patient")
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def _check_fields(header: Header, number: int, row: list[str | float]) -> None:
    """In a text file, a stray delimiter shifts the cells, and a stray quote swallows rows."""
    delimiter, width = header.sheet.delimiter, len(header.cells)
    if any(cell != "" for cell in row[width:]) or (delimiter == "," and _is_shifted(header, row)):
        hint = ". Is there a decimal comma outside quotes?" if delimiter == "," else ""
        raise ValueError(f"row {number} has {len(row)} fields, but the header has {width}{hint}")
    for cell in map(str, row):
        for line in cell.split("\n")[1:]:
            fields = [field.strip('" ') for field in line.split(delimiter)]
            if len(fields) > 1 and _holds_patient(header, [*fields], "dose"):
                raise ValueError(f"row {number} opens a quote that swallows the rows after it")


def _is_shifted(header: Header, row: list[str | float]) -> bool:
    """Whether a row is longer than both the header and the first row, if only by empty cells."""
    below = (cells for cells in header.sheet.rows[header.row + 1 :] if any(cells))
    return len(row) > max(len(header.cells), len(next(below)))


def _holds_patient(header: Header, row: list[str | float], *roles: str) -> bool:
    columns = [header.columns[role] for role in roles or header.columns]
    return all(column < len(row) and is_number(row[column]) for column in columns)


def _check_order(header: Header, rows: Rows) -> None:
    """The last row gives the current dose, so a table that was sorted would mislead."""
    for column, heading in enumerate(header.cells):
        name = words(heading)
        cells = [str(row[column]).removesuffix(".0") for row in rows.values()]
        if name not in (["cohort"], ["patient"]) or not all(map(str.isdecimal, cells)):
            continue
        falls = [int(first) > int(second) for first, second in pairwise(cells)]
        # A patient's number may be only an identifier, unless the whole table runs backward.
        if any(falls) and (name == ["cohort"] or (all(falls) and len(falls) > 1)):
            raise ValueError(
                f"row {list(rows)[falls.index(True) + 1]}: the {name[0]} number falls. "
                "Put the patients in the order of treatment"
            )
