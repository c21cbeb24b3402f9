"""Reading a user's text file, and saying where in it a mistake lies."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_FILE_BYTES = 20_000_000

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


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
