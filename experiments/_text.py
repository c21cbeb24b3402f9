"""Text on its way in from a user's file, and on its way out to a spreadsheet."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

MAX_FILE_BYTES = 20_000_000

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

# What a spreadsheet, pandas or R would take for a formula, a number, a date or a missing value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NOT_TEXT = re.compile(
    rf"\s*([=+\-@'#].*|[$(]?[\d.][\d\s.,:/%)-]*(e[+-]?\d+|[ap]m)?|{_MONTH}[ -]?\d+|\d+[ -]{_MONTH}"
    r"|true|false|n/?a|nan|none|null|inf)\s*",
    re.IGNORECASE | re.DOTALL,
)


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put `place` in front of the message of a `ValueError`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error.__cause__


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"a file may hold at most {MAX_FILE_BYTES // 10**6} MB")
    return data


def decode(data: bytes) -> str:
    """The text of a file in Unicode or a Windows code page, with plain line endings."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"is not valid {encoding} text: {error.reason}") from None
        # The code pages agree on digits and on English words, which are all that we act on.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text).removesuffix("\x1a")


def as_cell(name: str) -> str:
    """A user's name for something, with an apostrophe in front if it would not stay text."""
    return f"'{name}" if _NOT_TEXT.fullmatch(name) else name


def as_csv(table: pd.DataFrame, *, for_excel: bool = False) -> bytes:
    """A small table as CSV that is safe in a spreadsheet. Excel needs a mark to see UTF-8."""
    safe = table.map(lambda value: as_cell(value) if isinstance(value, str) else value)
    return safe.to_csv(index=False, lineterminator="\n").encode(
        "utf-8-sig" if for_excel else "utf-8"
    )
