"""Policies against the known answers: their exact regret by cohort, and the Pareto front."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from dose_env.engine import FrontPoint
from dose_env.experiments.evaluation import interval_factor
from dose_env.experiments.plots._layout import (
    arm_look,
    arm_name,
    error_bars,
    panel_grid,
    with_legend,
)
from dose_env.experiments.plots._panels import Panel


def regret_by_cohort(panels: Sequence[Panel]) -> Figure:
    title = "Exact regret of each decision, with 95% intervals"
    figure, grid = panel_grid(title, [panel.title for panel in panels], 4.0)
    for axes, panel in zip(grid, panels, strict=True):
        assert panel.regrets is not None
        for place, (arm, tally) in enumerate(panel.regrets.items()):
            means, look = tally.mean(), arm_look(place)
            cohorts, reach = (
                np.arange(1, len(means) + 1),
                interval_factor(tally.trials) * tally.mcse(),
            )
            axes.plot(cohorts, means, label=arm_name(arm), markevery=-(-len(means) // 30), **look)
            band = means - reach, means + reach
            axes.fill_between(cohorts, *band, color=look["color"], alpha=0.15, linewidth=0)
        # A poor policy loses a thousand times what a good one does, and the optimum nothing.
        peak = max(tally.mean().max() for tally in panel.regrets.values())
        if peak > 0:
            linear = 10 ** np.floor(np.log10(peak) - 3)
            axes.set_yscale("symlog", linthresh=linear, linscale=0.5)
            axes.set_ylim(bottom=min(-linear / 3, axes.dataLim.y0))
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        label = (
            f"Cohort ({len(means)}: stopping, and the choice)" if tally.with_choice else "Cohort"
        )
        axes.set(xlabel=label, ylabel="Mean regret (log scale, linear near 0)")
    return with_legend(figure)


def against_front(panel: Panel) -> Figure:
    """The front has three objectives, so it is shown from two sides."""
    title = "Against the Pareto front, with 95% intervals (lower left is better)"
    figure, grid = panel_grid(title, [panel.title, ""], 4.0)
    for axes, metric in zip(grid, ("npd", "npo"), strict=True):
        _draw_front(axes, panel.front, metric)
        error_bars(axes, panel.summary, metric)
        axes.set_xscale("log")
        axes.set_yscale("symlog", linthresh=0.1, linscale=0.3)  # a policy may harm nobody
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 4, 5, 7)))
        axes.set_yticks([0, 0.1, 0.3, 1, 3, 10, 30])
        axes.set_ylim(0, 1.5 * axes.dataLim.y1)
    if panel.cost_limit is not None:
        grid[0].axhline(panel.cost_limit, color="black", ls="--", lw=1, label="Cost limit")
    return with_legend(figure)


def _draw_front(axes: Axes, front: Sequence[FrontPoint], metric: str) -> None:
    """A line joins the optima that are the best for some weights on these two objectives."""
    errors, counts = np.transpose(sorted((point.rae, getattr(point, metric)) for point in front))
    edge = np.unique((errors + np.geomspace(1e-6, 1e3, 500)[:, None] * counts).argmin(axis=1))
    axes.plot(100 * errors[edge], counts[edge], color="black", linewidth=1)
    axes.plot(100 * errors, counts, "o", color="black", ms=4, mfc="white", label="Optima")
