"""Finding the header row, and the columns of doses and responses in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dose_env.experiments.recommend._sheets import Sheet

# The words that name each column, best first.
_NAMES = {
    "dose": ("dose", "doses", "dosage"),
    "response": ("response", "responses", "toxicity", "score"),
}
# Units, and other words that leave a heading's meaning alone. "Dose level" is not the dose.
_FILLER = re.compile(
    r"[munµμpfkd]?(g|mol|l|m|gy)[2²]?|[2²]|mcg|[ia]?u|a|units?|per|in|day|points?|percent|pct"
    r"|score|toxicity|value|given|administered|observed|measured"
)


@dataclass(frozen=True)
class Header:
    """Where a table starts. `row` counts from 0, and `columns` holds `dose` and `response`."""

    sheet: Sheet
    row: int
    columns: dict[str, int]

    @property
    def cells(self) -> list[str]:
        return [str(cell) for cell in self.sheet.rows[self.row]]


def find_header(sheet: Sheet, chosen: dict[str, str | None]) -> Header | None:
    """The first row that names both columns. `chosen` may give either heading in full."""
    for row, cells in enumerate(sheet.rows):
        found = {role: _matches(cells, role, heading) for role, heading in chosen.items()}
        if all(found.values()) and found["dose"] != found["response"]:
            for role, columns in found.items():
                if len(columns) > 1:
                    rivals = " and ".join(repr(cells[column]) for column in columns)
                    raise ValueError(
                        f"row {row + 1}: the {role} could be in any of {rivals}. "
                        f"Rename one, or choose with --{role}-column"
                    )
            return Header(sheet, row, {role: columns[0] for role, columns in found.items()})
    return None


def is_units_row(header: Header, row: Sequence[str | float]) -> bool:
    """Whether a row only goes on with the header, as `mg/m², (score)` does."""
    dose, response = (str(row[n]) if n < len(row) else "" for n in header.columns.values())
    units = re.findall(r"[^\W_]+", dose.lower())
    is_unit = any(map(str.isalpha, dose)) and all(map(_FILLER.fullmatch, units))
    return is_unit and not re.search(r"(?<![a-z])[0-9]", f"{dose} {response}".lower())


def words(heading: str) -> list[str]:
    """A heading's words in lower case, without anything in brackets."""
    bare = re.sub(r"\(.*\)|\[.*\]", " ", heading)
    # R makes X.U.FEFF.dose or ï..dose of a byte-order mark.
    bare = re.sub(r"^(X\.U\.FEFF\.|ï\.\.)", "", bare)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{4})(?=[A-Z][a-z])", " ", bare).lower())


def _matches(cells: Sequence[str | float], role: str, heading: str | None) -> list[int]:
    texts = {n: cell for n, cell in enumerate(cells) if isinstance(cell, str) and len(cell) < 200}
    if heading is not None:
        wanted = heading.casefold().split()
        return [n for n, text in texts.items() if text.casefold().split() == wanted]
    for name in _NAMES[role]:
        found = [n for n, text in texts.items() if _is_named(set(words(text)), name)]
        if found:
            return found
    return []


def _is_named(heading: set[str], name: str) -> bool:
    return name in heading and all(map(_FILLER.fullmatch, heading - {name}))
