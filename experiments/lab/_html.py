"""Tables, pictures and messages for the page. Shiny's tags escape all text that they are given."""

import base64
import functools
import io
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image
from shiny import render, ui

from dose_env.experiments.lab._help import COLUMNS
from dose_env.rendering import Dashboard
from dose_env.trial import STOP


def table(title: str, frame: pd.DataFrame) -> Any:
    """With help for its headings. A column with no figure in it is left out."""
    frame = frame.dropna(axis="columns", how="all")
    sides = ["text-start" if isinstance(cell, str) else "text-end" for cell in frame.iloc[0]]

    def row(tag: Any, cells: Iterable[str]) -> Any:
        return ui.tags.tr([tag(cell, class_=side) for cell, side in zip(cells, sides, strict=True)])

    head, columns = row(ui.tags.th, frame.columns), [_as_text(frame[name]) for name in frame]
    body = [row(ui.tags.td, cells) for cells in zip(*columns, strict=True)]
    parts = ui.tags.caption(title), ui.tags.thead(head), ui.tags.tbody(body)
    shown = ui.tags.table(*parts, class_="table table-sm caption-top")
    terms = {name: COLUMNS[name] for name in frame.columns if name in COLUMNS}
    return [ui.div(shown, class_="table-responsive"), glossary(terms, "help")]


def glossary(terms: Mapping[str, str], kind: str = "") -> Any:
    entries = [ui.div(ui.tags.dt(term), " ", ui.tags.dd(line)) for term, line in terms.items()]
    return ui.tags.dl(entries, class_=kind) if terms else None


def picture(png: bytes, description: str, kind: str = "plot") -> Any:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return ui.img(src=source, alt=description, class_=kind)


def frame(dashboard: Dashboard) -> Any:
    """The dashboard as it stands, compressed lightly so that the slider answers soon."""
    file = io.BytesIO()
    Image.fromarray(dashboard.pixels()).save(file, "png", compress_level=1)
    return picture(file.getvalue(), dashboard.figure.get_suptitle(), "frame")


def problem(message: object) -> Any:
    return ui.div(str(message), class_="alert alert-danger", role="alert")


def note(message: str) -> Any:
    return ui.p(message, class_="note")


def explained(output: Callable[[], Any]) -> Callable[[], Any]:
    """Show a user's mistake, or a damaged file, in place of an output."""

    @functools.wraps(output)
    def guarded() -> Any:
        try:
            return output()
        except (ValueError, OSError) as error:
            return problem(error)

    return guarded


def download(filename: str | Callable[[], str]) -> Any:
    return render.download_button(filename=filename)


def _as_text(column: pd.Series) -> list[str]:
    """A column of figures shares its decimals: up to four digits of the largest."""
    if isinstance(column.iloc[0], tuple):
        ends = _as_text(pd.Series([end for pair in column for end in pair]))
        pairs = zip(ends[::2], ends[1::2], strict=True)
        return ["–" if low == "–" else f"{low} to {high}" for low, high in pairs]
    if column.dtype.kind != "f":
        return list(map(str, column))
    figures = column[np.isfinite(column)]
    largest = figures.abs().max()
    most = max(3 - int(math.log10(largest)), 0) if largest >= 1 else 4
    exact = (n for n in range(most) if np.allclose(figures.round(n), figures, rtol=1e-9, atol=0))
    decimals = next(exact, most)

    def as_text(value: float) -> str:
        if value == STOP:
            return "none"
        return "–" if math.isnan(value) else f"{value:z.{decimals}f}"

    return list(map(as_text, column))
