"""The comparison plots. An arm keeps its colour and its marker in all of them."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from dose_env.experiments.evaluation import METRICS, interval_factor
from dose_env.experiments.plots._panels import Panel, Paths
from dose_env.rendering import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Units,
    literal,
    tidy,
)

# Seven colours and eight markers, so that no two arms share both.
_COLOURS = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY
_MARKERS = "os^DvPX*"
_MAX_BANDS = 4


def comparisons(panels: Sequence[Panel], units: Units) -> dict[str, Figure]:
    """Each plot that the study has the data for, by its file's name."""
    figures = {}
    if len(panels[0].summary) > 1:
        figures["loss-differences"] = loss_differences(panels)
    if known := [panel for panel in panels if panel.summary["rae_mean"].notna().all()]:
        figures["dlts-against-error"] = safety_against_precision(known, "npd")
        figures["overdoses-against-error"] = safety_against_precision(known, "npo")
    return figures | {"dose-paths": dose_paths({p.title: p.paths for p in panels}, units)}


def loss_differences(panels: Sequence[Panel]) -> Figure:
    height = 1.4 + 0.32 * len(panels[0].summary)
    title = "Paired difference in loss, with 95% intervals (lower is better)"
    figure, grid = _grid(title, [panel.title for panel in panels], height, sharey=True)
    for axes, panel in zip(grid, panels, strict=True):
        axes.axvline(0, color="black", linewidth=1)
        for place, row in enumerate(panel.summary.to_dict("records")):
            reach = row["loss_diff_high"] - row["loss_diff"]
            axes.errorbar(row["loss_diff"], place, xerr=reach, capsize=3, **_look(place))
        axes.set_yticks(range(len(panel.summary)), map(_name, panel.summary.index))
        axes.set_ylim(len(panel.summary) - 0.5, -0.5)
        axes.set_xlabel(f"Mean loss − that of {_name(panel.baseline, 22)}")
    return figure


def safety_against_precision(panels: Sequence[Panel], metric: str) -> Figure:
    title = "Safety against precision, with 95% intervals (lower left is better)"
    figure, grid = _grid(title, [panel.title for panel in panels])
    for axes, panel in zip(grid, panels, strict=True):
        for place, (arm, row) in enumerate(panel.summary.iterrows()):
            reach = interval_factor(row["trials"])
            axes.errorbar(
                100 * row["rae_mean"],
                row[f"{metric}_mean"],
                xerr=100 * reach * row["rae_mcse"],
                yerr=reach * row[f"{metric}_mcse"],
                label=_name(str(arm)),
                linestyle="none",
                **_look(place),
            )
        axes.update_datalim([(0, 0)])
        axes.set(xlabel=METRICS["rae"].label, ylabel=f"{METRICS[metric].label}, patients a trial")
    return _with_legend(figure)


def dose_paths(panels: Mapping[str, Mapping[str, Paths]], units: Units) -> Figure:
    """Where each trial has its own MTD, doses are shown as shares of it."""
    first = next(iter(panels.values()))
    several = len(next(iter(first.values())).doses) > 1
    bands = several and len(first) <= _MAX_BANDS
    title = "Dose paths: median" if several else "Dose paths"
    if bands:
        title += " and central 80% of trials"
    figure, grid = _grid(title, list(panels))
    for axes, arms in zip(grid, panels.values(), strict=True):
        mtds = np.concatenate([paths.mtds for paths in arms.values()])
        relative = np.ptp(mtds) > 0
        for place, (arm, paths) in enumerate(arms.items()):
            doses = 100 * paths.doses / paths.mtds[:, None] if relative else paths.doses
            low, median, high = np.nanquantile(doses, [0.1, 0.5, 0.9], axis=0)
            cohorts, look = np.arange(1, len(median) + 1), _look(place)
            axes.plot(cohorts, median, label=_name(arm), markevery=-(-len(median) // 30), **look)
            if bands:
                axes.fill_between(cohorts, low, high, color=look["color"], alpha=0.15, linewidth=0)
        if not math.isnan(mtds[0]):
            axes.axhline(
                100 if relative else mtds[0], color="black", ls="--", lw=1, label="True MTD"
            )
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        unit = "% of the true MTD" if relative else units.dose
        axes.set(xlabel="Cohort", ylabel=literal(f"Dose ({unit})"))
    return _with_legend(figure)


def _grid(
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


def _with_legend(figure: Figure) -> Figure:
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


def _look(place: int) -> dict[str, Any]:
    colour, marker = _COLOURS[place % len(_COLOURS)], _MARKERS[place % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 5.5}


def _name(label: str, room: int = 40) -> str:
    """A long label keeps both its ends, since settings come last."""
    half = room // 2
    return literal(label if len(label) <= room else f"{label[: half - 1]}…{label[-half:]}")
