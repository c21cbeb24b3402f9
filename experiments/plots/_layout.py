"""What the plots of a study share. An arm keeps its colour and its marker in all of them."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from dose_env.experiments.evaluation import METRICS, interval_factor
from dose_env.rendering import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    literal,
    tidy,
)

# Seven colours and eight markers, so that no two arms share both.
_COLOURS = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY
_MARKERS = "os^DvPX*"


def panel_grid(
    title: str, titles: Sequence[str], height: float = 3.5, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(titles) == 4 else min(len(titles), 3 if len(titles) < 10 else 4)
    rows = -(-len(titles) // columns)
    size = max(4.0 * columns + 1, 7.5), rows * height + 0.5
    figure = Figure(figsize=size, dpi=120, layout=ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1))
    figure.suptitle(title)
    grid = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for axes in grid[len(titles) :]:
        axes.remove()
    for axes, text in zip(grid, titles, strict=False):
        tidy(axes)
        axes.locator_params(nbins=5)
        lines = textwrap.fill(text, 36, max_lines=3, placeholder="…")
        axes.set_title(literal(lines), loc="left", fontsize=10, fontweight="bold")
    return figure, grid[: len(titles)]


def with_legend(figure: Figure) -> Figure:
    """Below the panels, in room of its own."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    width, height = figure.get_size_inches()
    columns = _columns(entries, width)
    figure.set_size_inches(width, height + 0.25 * -(-len(entries) // columns))
    figure.legend(
        entries.values(), list(entries), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure


def _columns(labels: Iterable[str], inches: float) -> int:
    return max(int(inches / (0.75 + 0.085 * max(map(len, labels)))), 1)


def arm_look(place: int) -> dict[str, Any]:
    colour, marker = _COLOURS[place % len(_COLOURS)], _MARKERS[place % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 5.5}


def arm_name(label: str, room: int = 40) -> str:
    """A long label keeps both its ends, since settings come last."""
    half = room // 2
    return literal(label if len(label) <= room else f"{label[: half - 1]}…{label[-half:]}")


def error_bars(axes: Axes, summary: pd.DataFrame, metric: str) -> None:
    """Each arm's mean `metric` against its RAE, with 95% intervals."""
    for place, (arm, row) in enumerate(summary.iterrows()):
        reach = interval_factor(row["trials"])
        axes.errorbar(
            100 * row["rae_mean"],
            row[f"{metric}_mean"],
            xerr=100 * reach * row["rae_mcse"],
            yerr=reach * row[f"{metric}_mcse"],
            label=arm_name(str(arm)),
            linestyle="none",
            **arm_look(place),
        )
    axes.set(xlabel=METRICS["rae"].label, ylabel=f"{METRICS[metric].label}, patients a trial")
