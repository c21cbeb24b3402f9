"""The cells of a user's table, whether it is delimited text or an Excel workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

from dose_env.support import check_choice, decode

Cell: TypeAlias = str | float

MAX_ROWS = 100_000
MAX_COLUMNS = 500
MAX_UNPACKED_BYTES = 100_000_000

# In the order of trust: a comma or a space may also stand inside a heading.
_DELIMITERS = "\t", ";", "|", ",", " "


@dataclass(frozen=True)
class Sheet:
    """Rows of cells. A cell is text without outer spaces, or a number that a workbook held.

    Attributes:
        name: That of a workbook's sheet.
        delimiter: That of a text file.
        row_names: Whether every line starts with a quoted field, as R's row names do.
        untyped_rows: The numbers, from 1, of a workbook's rows that hold nothing but formulas.
    """

    rows: list[list[Cell]]
    name: str = ""
    delimiter: str = ""
    row_names: bool = False
    untyped_rows: frozenset[int] = frozenset()


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "is an old or locked Excel file. Save it as .xlsx or CSV, with no password"
        )
    return data.startswith(b"PK\x03\x04")


def text_readings(data: bytes) -> Iterator[Sheet]:
    """A text file as each possible delimiter would split it."""
    text = decode(data)
    lines = text.split("\n")
    quoted = all(line.startswith('"') for line in lines if line.strip())
    for delimiter in _DELIMITERS:
        source = "\n".join(map(str.strip, lines)) if delimiter == " " else text
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = _bounded([_tidy(cell) for cell in row] for row in reader)
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num}: {error}. Is a quote left open?") from None
        yield Sheet(rows, delimiter=delimiter, row_names=quoted)


def workbook_sheets(data: bytes, only: str | None) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        sheets = _read_workbook(data) if size <= MAX_UNPACKED_BYTES else None
    except _TooLongError:
        raise
    except Exception as error:  # damage can surface as almost any error
        raise ValueError(f"cannot be read as an .xlsx workbook: {error}") from None
    if sheets is None:
        raise ValueError(f"a workbook may unpack to at most {MAX_UNPACKED_BYTES // 10**6} MB")
    if only is not None:
        check_choice("sheet", only, [sheet.name for sheet in sheets])
    return [sheet for sheet in sheets if only in (None, sheet.name)]


class _TooLongError(ValueError):
    pass


def _read_workbook(data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    sheets = []
    with warnings.catch_warnings(action="ignore"):  # about styles and other features that we skip
        # A formula with no saved value reads as empty, so the formulas are read as well.
        books = [load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, False)]
        for pages in zip(*(book.worksheets for book in books), strict=True):
            for page in pages:
                page.reset_dimensions()  # some programs record a size that leaves rows out
            sheets.append(_read_sheet(*pages))
    return sheets


def _read_sheet(shown: Any, typed: Any) -> Sheet:
    untyped = set()

    def rows() -> Iterator[list[Cell]]:
        pairs = zip(shown.iter_rows(), typed.iter_rows(), strict=True)
        for number, (values, entries) in enumerate(pairs, 1):
            if {entry.data_type for entry in entries if entry.value is not None} == {"f"}:
                untyped.add(number)
            yield list(islice(map(_from_workbook, values, entries), MAX_COLUMNS))

    kept = _bounded(rows())
    return Sheet(kept, name=shown.title, untyped_rows=frozenset(untyped))


def _from_workbook(shown: Any, typed: Any) -> Cell:
    value = shown.value
    if value is None:
        # A formula that shows nothing is saved as a string with no text.
        is_blank = typed.value is None or shown.data_type == "str"
        return "" if is_blank else "a formula with no saved value"
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number else _tidy(str(value))


def _tidy(cell: str) -> str:
    return re.sub("[\ufeff\u200b-\u200f]", "", cell).strip()


def _bounded(rows: Iterator[list[Any]]) -> list[list[Any]]:
    kept = list(islice(rows, MAX_ROWS))
    if any(cell != "" for row in rows for cell in row):
        raise _TooLongError(f"a table may have at most {MAX_ROWS:,} rows")
    return kept
