"""Tables, pictures and messages for the page. Shiny's tags escape all text that they are given."""

import base64
import functools
import io
import math
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from PIL import Image
from shiny import render, ui
from shiny.session import require_active_session

from dose_env.rendering import Dashboard


def table(title: str, frame: pd.DataFrame) -> Any:
    sides = ["text-end" if kind.kind in "fi" else "text-start" for kind in frame.dtypes]

    def row(tag: Any, cells: Iterable[str]) -> Any:
        return ui.tags.tr([tag(cell, class_=side) for cell, side in zip(cells, sides, strict=True)])

    head, columns = row(ui.tags.th, frame.columns), [_as_text(frame[name]) for name in frame]
    body = [row(ui.tags.td, cells) for cells in zip(*columns, strict=True)]
    parts = ui.tags.caption(title), ui.tags.thead(head), ui.tags.tbody(body)
    return ui.div(
        ui.tags.table(*parts, class_="table table-sm caption-top"), class_="table-responsive"
    )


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


def flag(condition: Callable[[], bool]) -> Any:
    """A hidden output, "yes" or "no", by which the page shows or hides a part of itself."""

    @functools.wraps(condition)
    def answer() -> str:
        return "yes" if condition() else "no"

    return require_active_session(None).output(suspend_when_hidden=False)(render.text(answer))


def download(filename: str | Callable[[], str]) -> Any:
    return render.download_button(filename=filename)


def _as_text(column: pd.Series) -> list[str]:
    """A column of figures shares its decimals: enough for four digits of the largest."""
    if column.dtype.kind != "f":
        return list(map(str, column))
    largest = column.abs().max()
    decimals = max(3 - int(math.log10(largest)), 0) if largest >= 1 else 4
    return ["–" if math.isnan(value) else f"{value:z.{decimals}f}" for value in column]
