"""Numbers that are written with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
# 1,234 and 1.234 are each a thousand and more in some countries.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", ".", "?"}
_TYPOGRAPHY = str.maketrans("−－０１２３４５６７８９．", "--0123456789.")
_MARK_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str | float) -> bool:
    return isinstance(cell, float) or bool(_NUMBER.fullmatch(_plain(cell)))


def decimal_mark(cells: Iterable[str | float], delimiter: str) -> str:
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


def read_number(cell: str | float, mark: str) -> float:
    """A cell's number. An error's message goes on from the name of the cell."""
    if isinstance(cell, float):
        return cell
    text = _plain(cell)
    if text.lower() in _MISSING:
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
    return float(text.replace(",", "."))


def _plain(text: str) -> str:
    return text.translate(_TYPOGRAPHY)
