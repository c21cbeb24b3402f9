"""For tasks with levels: how often each is selected, and its patients and DLTs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dose_env.experiments.evaluation import BY_LEVEL, level_table
from dose_env.experiments.plots._layout import arm_look, arm_name, panel_grid, with_legend
from dose_env.experiments.plots._panels import Panel
from dose_env.rendering import Units, literal

_TITLES = {
    "selected": "How often each level is selected",
    "patients": "Patients treated at each level",
    "dlts": "DLTs at each level",
}
_MOST_TICKS = 8


def level_plots(panels: Sequence[Panel], units: Units) -> dict[str, Figure]:
    """By file name. There are none if no panel has levels."""
    if not (panels := [panel for panel in panels if panel.levels is not None]):
        return {}
    figures = {}
    for measure, title in _TITLES.items():
        figure, grid = panel_grid(title, [panel.title for panel in panels])
        for axes, panel in zip(grid, panels, strict=True):
            _draw(axes, level_table(panel.levels), measure)
            axes.set(xlabel=literal(f"Dose ({units.dose})"), ylabel=BY_LEVEL[measure].label)
        figures[f"{measure}-by-level"] = with_legend(figure)
    return figures


def _draw(axes: Axes, table: pd.DataFrame, measure: str) -> None:
    """Levels are evenly spaced. None is no dose, so no line joins it."""
    arms = list(table.groupby("policy", sort=False))
    doses = arms[0][1]["dose"].to_numpy()
    step = -(-(len(doses) - 1) // _MOST_TICKS)
    ticks = {level: f"{doses[level]:.4g}" for level in range(1, len(doses), step)}
    shows_none = measure == "selected" and table.xs(0, level="level")["selected"].any()
    for place, (arm, rows) in enumerate(arms):
        values, look = BY_LEVEL[measure].factor * rows[measure].to_numpy(), arm_look(place)
        axes.plot(
            np.arange(1, len(values)), values[1:], label=arm_name(str(arm)), clip_on=False, **look
        )
        if shows_none:
            axes.plot(1 - step, values[0], clip_on=False, **look)
    if shows_none:
        ticks[1 - step] = "None"
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_ylim(bottom=0)
