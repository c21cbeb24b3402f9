"""Which column holds the outcome, and whether that is a measurement or a yes or no."""

from dose_env.experiments.recommend._caution import Caution, listing
from dose_env.experiments.recommend._header import in_doubt, names_dlts, response_rank
from dose_env.experiments.recommend._numbers import as_binary, as_float, is_missing, is_number
from dose_env.experiments.recommend._table import Table


def choose_response(table: Table, binary: bool) -> tuple[int, list[Caution]]:
    """A column headed "response" may well hold efficacy, so it does not win over every other."""
    columns = table.header.responses
    dlts = [column for column in columns if names_dlts(table.heading(column))]
    others = [column for column in columns if column not in dlts]
    if dlts and (binary or not others):
        rivals = dlts
    elif binary or not _is_measured(table, others[0]):
        rivals = [column for column in columns if _holds_outcomes(table, column)] or others[:1]
    else:
        best = response_rank(table.heading(others[0]))
        rivals = [column for column in others if response_rank(table.heading(column)) == best]
    if len(rivals) > 1:
        raise ValueError(in_doubt(table.header.row, "response", list(map(table.heading, rivals))))

    chosen = rivals[0]
    unread = [repr(table.heading(n)) for n in others if n != chosen and _is_measured(table, n)]
    if not unread or chosen in dlts:
        return chosen, []
    message = (
        f"The responses are read from {table.heading(chosen)!r}, and not from {listing(unread)}. "
        "Name the column of toxicity with --response-column."
    )
    return chosen, [Caution("column", message)]


def says_binary(table: Table, column: int) -> bool:
    """Whether the file itself says that a column holds DLTs, as digits under "response" do not."""
    numbers = [as_float(cell) for cell in table.cells(column) if is_number(cell)]
    return names_dlts(table.heading(column)) and all(map(float.is_integer, numbers))


def doubt_continuous(table: Table, column: int, can_reach_threshold: bool) -> list[Caution]:
    """Refuse to read 0 and 1 as a measurement, if the DLTs would then go unseen."""
    cells = [cell for cell in table.cells(column) if not is_missing(cell)]
    values = set(map(as_binary, cells))
    if not cells or None in values:
        return []
    problem = f"every response under {table.heading(column)!r} is"
    remedy = "If 1 is a DLT and 0 is none, give --outcome binary"
    if not all(map(is_number, cells)):
        raise ValueError(f"{problem} a yes or a no. If a yes is a DLT, give --outcome binary")
    remedy += ". If they are measurements, give --outcome continuous"
    if 1 in values and len(cells) > 1 and not can_reach_threshold:
        raise ValueError(f"{problem} 0 or 1. {remedy}")
    if len(cells) == 1 and 1 not in values:
        return []
    return [Caution("outcome", f"{problem[0].upper()}{problem[1:]} 0 or 1. {remedy}.")]


def _is_measured(table: Table, column: int) -> bool:
    """Whether a column holds a number other than 0 and 1."""
    return any(is_number(cell) and as_binary(cell) is None for cell in table.cells(column))


def _holds_outcomes(table: Table, column: int) -> bool:
    return any(is_number(cell) or as_binary(cell) is not None for cell in table.cells(column))
