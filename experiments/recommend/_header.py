"""Finding the header row, and what each of its headings stands for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dose_env.experiments.recommend._sheets import Cell, Sheet

# The words that name a column, best first.
DLT_NAMES = "dlt", "dlts", "ndlt", "ntox", "toxicities"
_NAMES = {
    "dose": ("dose", "doses", "dosage"),
    "response": ("response", "responses", "resp", "toxicity", "tox", "score", "outcome"),
}
# Units, and other words that leave a heading's meaning alone. "Dose level" is not the dose.
_FILLER = re.compile(
    r"[munµμpfkd]?(g|mol|l|m|gy)[2²]?|[2²]|mcg|[ia]?u|a|units?|per|in|day|points?|percent|pct"
    r"|score|toxicity|value|given|administered|observed|measured"
)
_DLT_FILLER = re.compile(r"n|no|num|number|of|with|patients|pts|any|had|has|flag|yes|yn?|[01]")

_PERSON = r"(patient|pat|pt|subject|subj|participant)"
_PEOPLE = r"(patients|pts|subjects|participants)"
_DOSING = r"(first )?(dose|dosing|dosed|treatment|treated|start|enroll?ment|enrolled|entry|visit)"
# The other columns that bear on the reading, by their headings' words.
_OTHERS = {
    "patient": rf"{_PERSON}( ?(id|no|nr|num|number|code))?|id|usubjid",
    "site": r"(site|cent(re|er)|study|trial|arm)( ?(id|no|number))?",
    "cohort": r"cohort( ?(id|no|nr|number))?",
    "cycle": r"(cycle|course|visit|period|week|day)( ?(no|nr|number))?",
    "date": rf"({_DOSING} ?)?date( ?time)?|date (of )?{_DOSING}|(dosed|treated|enrolled)( on)?",
    "count": rf"((n|no|num|number|total) ?(of )?)?({_PEOPLE}( treated| evaluable)?|treated"
    r"|evaluable|enrolled)|n|cohort size",
}


@dataclass(frozen=True)
class Header:
    """Where a table starts. `row` counts from 0, and `responses` holds each candidate column."""

    sheet: Sheet
    row: int
    dose: int
    responses: list[int]

    @property
    def cells(self) -> list[str]:
        return [str(cell) for cell in self.sheet.rows[self.row]]

    def others(self, role: str) -> list[int]:
        """The columns that are headed as a patient, site, cohort, cycle, date or count."""
        return [
            column
            for column, heading in enumerate(self.cells)
            if column != self.dose and re.fullmatch(_OTHERS[role], " ".join(words(heading)))
        ]

    def headed(self, heading: str) -> int:
        """The column with a heading that the user gave."""
        found = _headed(_texts(self.cells), heading)
        if len(found) != 1:
            known = ", ".join(repr(cell) for cell in self.cells if cell)
            raise ValueError(f"{len(found) or 'no'} columns are headed {heading!r}, among {known}")
        return found[0]


def find_header(sheet: Sheet, dose: str | None, response: str | None) -> Header | None:
    """The first row that names both columns. Either heading may be given in full."""
    for row, cells in enumerate(sheet.rows):
        texts = _texts(cells)
        doses = _best(texts, _NAMES["dose"]) if dose is None else _headed(texts, dose)
        if not doses:
            continue
        responses = _candidates(texts) if response is None else _headed(texts, response)
        responses = [column for column in responses if column not in doses]
        if responses:
            if len(doses) > 1:
                raise ValueError(in_doubt(row, "dose", [texts[column] for column in doses]))
            return Header(sheet, row, doses[0], responses)
    return None


def in_doubt(row: int, role: str, headings: list[str]) -> str:
    return (
        f"row {row + 1}: the {role} could be in any of {' and '.join(map(repr, headings))}. "
        f"Which column is it? Choose with --{role}-column, or rename one"
    )


def is_units_row(header: Header, row: Sequence[Cell]) -> bool:
    """Whether a row only goes on with the header, as `mg/m², (score)` does."""
    dose, response = (
        str(row[n]) if n < len(row) else "" for n in (header.dose, header.responses[0])
    )
    units = re.findall(r"[^\W_]+", dose.lower())
    is_unit = any(map(str.isalpha, dose)) and all(map(_FILLER.fullmatch, units))
    return is_unit and not re.search(r"(?<![a-z])[0-9]", f"{dose} {response}".lower())


def words(heading: str) -> list[str]:
    """A heading's words in lower case, without anything in brackets."""
    bare = re.sub(r"\(.*\)|\[.*\]", " ", heading[:200])
    # R makes X.U.FEFF.dose or ï..dose of a byte-order mark.
    bare = re.sub(r"^(X\.U\.FEFF\.|ï\.\.)", "", bare)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{4})(?=[A-Z][a-z])", " ", bare).lower())


def names_dlts(heading: str) -> bool:
    found = set(words(re.sub(r"(?i)dose.limiting.toxicit(y|ies)", "dlt", heading)))
    return any(_is_named(found, name, _DLT_FILLER) for name in DLT_NAMES)


def response_rank(heading: str) -> int | None:
    """How surely a heading names the response: 0 is best."""
    found = set(words(heading))
    return next((n for n, name in enumerate(_NAMES["response"]) if _is_named(found, name)), None)


def _texts(cells: Sequence[Cell]) -> dict[int, str]:
    return {n: cell for n, cell in enumerate(cells) if isinstance(cell, str) and len(cell) < 200}


def _headed(texts: dict[int, str], heading: str) -> list[int]:
    wanted = heading.casefold().split()
    return [n for n, text in texts.items() if text.casefold().split() == wanted]


def _candidates(texts: dict[int, str]) -> list[int]:
    ranks = {n: rank for n, text in texts.items() if (rank := response_rank(text)) is not None}
    dlts = [n for n, text in texts.items() if n not in ranks and names_dlts(text)]
    return sorted(ranks, key=ranks.__getitem__) + dlts


def _best(texts: dict[int, str], names: Sequence[str]) -> list[int]:
    for name in names:
        if found := [n for n, text in texts.items() if _is_named(set(words(text)), name)]:
            return found
    return []


def _is_named(heading: set[str], name: str, filler: re.Pattern[str] = _FILLER) -> bool:
    return name in heading and all(map(filler.fullmatch, heading - {name}))
