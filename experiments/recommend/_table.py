"""The rows under a header, checked so that none is dropped, shifted or swallowed."""

import re
from dataclasses import dataclass
from typing import TypeAlias

from dose_env.experiments.recommend._header import Header, find_header, is_units_row
from dose_env.experiments.recommend._numbers import is_number
from dose_env.experiments.recommend._sheets import (
    Cell,
    is_workbook,
    text_readings,
    workbook_sheets,
)
from dose_env.trial import MAX_PATIENTS

# The cells of each row that is not empty, by its number as a spreadsheet shows it.
Rows: TypeAlias = dict[int, list[Cell]]

# What only rules a table off, in plain text or in Markdown.
_RULING = re.compile(r"[-–—=_:]*|```\w*")
_TOTALS = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|overall|all (doses|patients))"
    r"( ?\(.*\))?:*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    header: Header
    rows: Rows

    def cells(self, column: int) -> list[Cell]:
        return [row[column] for row in self.rows.values()]

    def label(self, number: int, column: int) -> str:
        """A cell as text. A workbook's 7.0 is the 7 that it shows."""
        return str(self.rows[number][column]).removesuffix(".0")

    def heading(self, column: int) -> str:
        return self.header.cells[column]


@dataclass(frozen=True)
class Patient:
    """`row` is the number of the row that the patient came from."""

    row: int
    dose: float
    response: float


def read_table(data: bytes, dose: str | None, response: str | None, sheet: str | None) -> Table:
    """The table whose header has these two headings, or else the usual ones."""
    if is_workbook(data):
        sheets = workbook_sheets(data, sheet)
        headers = [header for each in sheets if (header := find_header(each, dose, response))]
        if len(headers) > 1:
            names = ", ".join(repr(header.sheet.name) for header in headers)
            raise ValueError(f"several sheets hold a history: {names}. Choose one with --sheet")
        header = next(iter(headers), None)
    elif sheet is not None:
        raise ValueError("is not a workbook, so it has no sheets")
    else:
        found = (find_header(each, dose, response) for each in text_readings(data))
        header = next(filter(None, found), None)
    if header is None:
        raise ValueError(
            f"no row has the headings {dose or 'dose'!r} and {response or 'response'!r}. Add a "
            "header row, or name your own headings with --dose-column and --response-column"
        )
    return Table(header, _patient_rows(header))


def _patient_rows(header: Header) -> Rows:
    """Every row below the header that holds anything, lined up with it."""
    sheet, width = header.sheet, len(header.cells)
    needed = [header.dose, header.responses[0]]
    filled = {n: row for n, row in enumerate(sheet.rows, 1) if not _is_blank(row)}
    rows = {
        number: row
        for number, row in filled.items()
        if number > header.row + 1 and not _is_filled_down(header, number, row)
    }
    if is_units_row(header, rows.get(header.row + 2, [])):
        del rows[header.row + 2]
    if len(rows) > MAX_PATIENTS:
        raise ValueError(f"a history may hold {MAX_PATIENTS:,} patients, got {len(rows):,} rows")
    # R's write.table gives its row names no heading.
    if sheet.row_names and all(len(row) == width + 1 for row in rows.values()):
        rows = {number: row[1:] for number, row in rows.items()}

    for number, row in filled.items():
        if number <= header.row and _holds_numbers(row, needed):
            raise ValueError(f"row {number} looks like a patient, but is above the header")
    for number, row in rows.items():
        if sheet.delimiter:
            _check_fields(header, number, row)
        for cell in row:
            if isinstance(cell, str) and _TOTALS.fullmatch(cell):
                raise ValueError(f"row {number} looks like a summary ({cell!r}), not a patient")
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def _is_blank(row: list[Cell]) -> bool:
    return all(isinstance(cell, str) and _RULING.fullmatch(cell) for cell in row)


def _is_filled_down(header: Header, number: int, row: list[Cell]) -> bool:
    """Whether a row holds only formulas, which wait for a dose to be typed beside them."""
    has_dose = header.dose < len(row) and row[header.dose] != ""
    return number in header.sheet.untyped_rows and not has_dose


def _check_fields(header: Header, number: int, row: list[Cell]) -> None:
    """In a text file, a stray delimiter shifts the cells, and a stray quote swallows rows."""
    delimiter, width = header.sheet.delimiter, len(header.cells)
    if any(cell != "" for cell in row[width:]) or (delimiter == "," and _is_shifted(header, row)):
        hint = ". Is there a decimal comma outside quotes?" if delimiter == "," else ""
        raise ValueError(f"row {number} has {len(row)} fields, but the header has {width}{hint}")
    for cell in map(str, row):
        for line in cell.split("\n")[1:]:
            fields = [field.strip('" ') for field in line.split(delimiter)]
            if len(fields) > 1 and _holds_numbers([*fields], [header.dose]):
                raise ValueError(f"row {number} opens a quote that swallows the rows after it")


def _is_shifted(header: Header, row: list[Cell]) -> bool:
    """Whether a row is longer than both the header and the first row, if only by empty cells."""
    if len(row) <= len(header.cells):
        return False
    return len(row) > len(
        next(cells for cells in header.sheet.rows[header.row + 1 :] if any(cells))
    )


def _holds_numbers(row: list[Cell], columns: list[int]) -> bool:
    return all(column < len(row) and is_number(row[column]) for column in columns)
