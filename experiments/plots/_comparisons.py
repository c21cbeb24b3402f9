"""The comparison plots."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dose_env.experiments.plots._answers import against_front, regret_by_cohort
from dose_env.experiments.plots._layout import (
    arm_look,
    arm_name,
    error_bars,
    panel_grid,
    with_legend,
)
from dose_env.experiments.plots._levels import level_plots
from dose_env.experiments.plots._panels import Panel, Paths
from dose_env.rendering import (
    Units,
    literal,
)

_MAX_BANDS = 4


def comparisons(panels: Sequence[Panel], units: Units) -> dict[str, Figure]:
    """Each plot that the study has the data for, by its file's name."""
    figures = {}
    if len(panels[0].summary) > 1:
        figures["loss-differences"] = loss_differences(panels)
    if known := [panel for panel in panels if panel.summary["rae_mean"].notna().all()]:
        figures["dlts-against-error"] = safety_against_precision(known, "npd")
        figures["overdoses-against-error"] = safety_against_precision(known, "npo")
    if panels[0].regrets is not None:
        figures["regret-by-cohort"] = regret_by_cohort(panels)
    for number, panel in enumerate((panel for panel in panels if panel.front), 1):
        figures["front" if number == 1 else f"front-{number}"] = against_front(panel)
    figures |= level_plots(panels, units)
    return figures | {"dose-paths": dose_paths({p.title: p.paths for p in panels}, units)}


def loss_differences(panels: Sequence[Panel]) -> Figure:
    height = 1.4 + 0.32 * len(panels[0].summary)
    title = "Paired difference in loss, with 95% intervals (lower is better)"
    figure, grid = panel_grid(title, [panel.title for panel in panels], height, sharey=True)
    for axes, panel in zip(grid, panels, strict=True):
        axes.axvline(0, color="black", linewidth=1)
        for place, row in enumerate(panel.summary.to_dict("records")):
            reach = row["loss_diff_high"] - row["loss_diff"]
            axes.errorbar(row["loss_diff"], place, xerr=reach, capsize=3, **arm_look(place))
        axes.set_yticks(range(len(panel.summary)), map(arm_name, panel.summary.index))
        axes.set_ylim(len(panel.summary) - 0.5, -0.5)
        axes.set_xlabel(f"Mean loss − that of {arm_name(panel.baseline, 22)}")
    return figure


def safety_against_precision(panels: Sequence[Panel], metric: str) -> Figure:
    title = "Safety against precision, with 95% intervals (lower left is better)"
    figure, grid = panel_grid(title, [panel.title for panel in panels])
    for axes, panel in zip(grid, panels, strict=True):
        error_bars(axes, panel.summary, metric)
        axes.update_datalim([(0, 0)])
    return with_legend(figure)


def dose_paths(panels: Mapping[str, Mapping[str, Paths]], units: Units) -> Figure:
    """Where each trial has its own MTD, doses are shown as shares of it, unless one is zero."""
    first = next(iter(panels.values()))
    several = len(next(iter(first.values())).doses) > 1
    bands = several and len(first) <= _MAX_BANDS
    title = "Dose paths: median" if several else "Dose paths"
    if bands:
        title += " and central 80% of trials"
    figure, grid = panel_grid(title, list(panels))
    for axes, arms in zip(grid, panels.values(), strict=True):
        mtds = np.concatenate([paths.mtds for paths in arms.values()])
        relative = np.ptp(mtds) > 0 and mtds.min() > 0
        for place, (arm, paths) in enumerate(arms.items()):
            doses = 100 * paths.doses / paths.mtds[:, None] if relative else paths.doses
            low, median, high = np.nanquantile(doses, [0.1, 0.5, 0.9], axis=0)
            cohorts, look = np.arange(1, len(median) + 1), arm_look(place)
            axes.plot(cohorts, median, label=arm_name(arm), markevery=-(-len(median) // 30), **look)
            if bands:
                axes.fill_between(cohorts, low, high, color=look["color"], alpha=0.15, linewidth=0)
        if relative or np.ptp(mtds) == 0:
            axes.axhline(
                100 if relative else mtds[0], color="black", ls="--", lw=1, label="True MTD"
            )
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        unit = "% of the true MTD" if relative else units.dose
        axes.set(xlabel="Cohort", ylabel=literal(f"Dose ({unit})"))
    return with_legend(figure)
