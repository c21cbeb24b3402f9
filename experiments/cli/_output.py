"""How commands print: text and tables that fit 80 columns, or JSON for programs."""

import json
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any

from cyclopts import Parameter
from rich.cells import cell_len, chop_cells

from dose_env.experiments.cli._streams import printable

JsonFlag = Annotated[bool, Parameter(name="--json", help="Print JSON instead of a table.")]

WIDTH, _GAP, _LONGEST_LABEL = 80, 2, 30


def print_json(value: Any) -> None:
    print(json.dumps(_without_nan(value), indent=2, allow_nan=False))


def say(text: str, indent: str = "", hanging: str | None = None) -> None:
    """Wrap a paragraph, but keep a flag beside its value, so that both can be copied."""
    glued = re.sub(r"(--[a-z-]+|σ =|α =) (?=[^\s-]|-[0-9])", "\\1\0", text)
    lines = textwrap.wrap(
        printable(glued),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent if hanging is None else hanging,
        break_on_hyphens=False,
    )
    print("\n".join(lines).replace("\0", " "))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns name a row, and the others are figures.

    No figure is ever cut or wrapped. A long label takes more lines, and columns that do not fit go
    to a further table, which repeats the labels.
    """
    lines = [[printable(title) for title in header]]
    for label, *cells in rows:
        *above, last = _wrapped(printable(label))
        lines += [[line] for line in above] + [[last, *map(printable, cells)]]
    lines = [line + [""] * (len(header) - len(line)) for line in lines]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for count, columns in enumerate(_side_by_side(widths, labels)):
        title, *body = (_line(line, widths, columns, labels) for line in lines)
        rule = printable("─") * (sum(widths[k] + _GAP for k in columns) - _GAP)
        if count:
            print()
        print(title, rule, *body, sep="\n")


def _wrapped(label: str) -> list[str]:
    if cell_len(label) <= _LONGEST_LABEL and label.isprintable():
        return [label]
    visible = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in label)
    lines = textwrap.wrap(visible, _LONGEST_LABEL, break_on_hyphens=False)
    return [piece for line in lines for piece in chop_cells(line, _LONGEST_LABEL)] or [""]


def _side_by_side(widths: list[int], labels: int) -> Iterator[list[int]]:
    columns = list(range(labels))
    for column in range(labels, len(widths)):
        if (
            len(columns) > labels
            and sum(widths[k] + _GAP for k in columns) + widths[column] > WIDTH
        ):
            yield columns
            columns = list(range(labels))
        columns.append(column)
    yield columns


def _line(cells: list[str], widths: list[int], columns: list[int], labels: int) -> str:
    padded = []
    for k in columns:
        room = " " * (widths[k] - cell_len(cells[k]))
        padded.append(cells[k] + room if k < labels else room + cells[k])
    return (" " * _GAP).join(padded).rstrip()


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
