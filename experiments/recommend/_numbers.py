"""Numbers that are written with a decimal point or a decimal comma, and words for 0 and 1."""

import re
from collections.abc import Iterable

from dose_env.experiments.recommend._sheets import Cell

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
# 1,234 and 1.234 are each a thousand and more in some countries.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "?"}
_PENDING = {"pending", "ongoing", "awaited", "tbd", "tbc", "ne", "not evaluable", "missing"}
_ANSWERS = dict.fromkeys(["yes", "y", "true", "t", "dlt"], 1.0) | dict.fromkeys(
    ["no", "n", "false", "f", "no dlt"], 0.0
)
_TYPOGRAPHY = str.maketrans("−－０１２３４５６７８９．", "--0123456789.")
_MARK_NAMES = {".": "point", ",": "comma"}


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_NUMBER.fullmatch(_plain(cell)))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and _plain(cell).lower() in _MISSING | _PENDING


def as_float(cell: Cell) -> float:
    """A cell that `is_number`, with either mark taken as decimal."""
    return float(_plain(str(cell)).replace(",", "."))


def as_binary(cell: Cell) -> float | None:
    """1 or 0, if the cell is that number or a word for it."""
    if is_number(cell):
        value = as_float(cell)
        return value if value in (0, 1) else None
    return _ANSWERS.get(str(cell).lower())


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """The mark that the cells prove, or else the one that goes with the delimiter."""
    for cell in cells:
        if (
            isinstance(cell, str)
            and is_number(cell)
            and not _MAYBE_THOUSANDS.fullmatch(_plain(cell))
        ):
            for mark in _MARK_NAMES:
                if mark in cell:
                    return mark
    return "," if delimiter == ";" else "."


def read_number(cell: Cell, mark: str) -> float:
    """A cell's number. An error's message goes on from the name of the cell."""
    if isinstance(cell, float):
        return cell
    text = _plain(cell)
    if is_missing(cell):
        raise ValueError(f"is missing ({cell})" if text else "is missing")
    if not is_number(text):
        raise ValueError(f"is not a plain number: {cell[:60]!r}")
    for other in _MARK_NAMES.keys() - {mark}:
        if other in text:
            raise ValueError(
                f"is ambiguous: {cell!r} has a {_MARK_NAMES[other]}, but the file's decimal mark "
                f"seems to be the {_MARK_NAMES[mark]}. Use one mark and no thousands "
                "separators, or give --decimal"
            )
    return as_float(text)


def _plain(text: str) -> str:
    return text.translate(_TYPOGRAPHY)
