"""Tables as CSV in which a user's text stays text."""

import re

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from dose_env.experiments.studies._settings import LABEL_COLUMNS

# What a spreadsheet, pandas or R would take for a formula, a number, a date or a missing value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NOT_TEXT = re.compile(
    rf"\s*([=+\-@'#].*|[$(]?[\d.][\d\s.,:/%)-]*(e[+-]?\d+|[ap]m)?|{_MONTH}[ -]?\d+|\d+[ -]{_MONTH}"
    r"|true|false|n/?a|nan|none|null|inf)\s*",
    re.IGNORECASE | re.DOTALL,
)


def as_cell(name: str) -> str:
    """A user's name for something, with an apostrophe in front if it would not stay text."""
    return f"'{name}" if _NOT_TEXT.fullmatch(name) else name


def as_csv(table: pd.DataFrame, *, for_excel: bool = False) -> bytes:
    """A small table as CSV that is safe in a spreadsheet. Excel needs a mark to see UTF-8."""
    safe = table.map(lambda value: as_cell(value) if isinstance(value, str) else value)
    return safe.to_csv(index=False, lineterminator="\n").encode(
        "utf-8-sig" if for_excel else "utf-8"
    )


def trials_as_csv(chunk: pa.Table, *, header: bool) -> bytes:
    """One chunk's part of `trials.csv`."""
    for position, column in enumerate(LABEL_COLUMNS):
        cells = pa.repeat(as_cell(chunk[column][0].as_py()), len(chunk))
        chunk = chunk.set_column(position, column, cells)
    sink = pa.BufferOutputStream()
    csv.write_csv(chunk, sink, csv.WriteOptions(include_header=header))
    return sink.getvalue().to_pybytes()
