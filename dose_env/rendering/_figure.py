"""The six-panel figure of a trial, for `env.render()`, exports and the lab."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import TrialState
from dose_env.rendering._frames import Frames
from dose_env.rendering._panels import (
    TRUTH_LINE,
    draw_cdf,
    draw_curve,
    draw_density,
    draw_dlts,
    draw_doses,
    draw_responses,
    draw_risks,
)
from dose_env.rendering._posterior import MtdPosterior
from dose_env.rendering._style import literal, tidy
from dose_env.rendering._text import NO_MTD, has_mtd, headline
from dose_env.rendering._units import Units
from dose_env.trial import Curves, observed_scale

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# 1280 × 720 pixels, which video encoders take as it is.
FIGURE: dict[str, Any] = {"figsize": (12.8, 7.2), "dpi": 100}

_TITLES = (
    "Doses",
    "Cumulative DLTs",
    "Responses",
    "Posterior dose–response curve",
    "MTD: density",
    "MTD: CDF",
)


class Dashboard:
    """A figure that can show one trial after another. It keeps its axes, which are slow to make."""

    def __init__(self, figure: Figure | None = None, units: Units | None = None) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        self.figure = figure or Figure(**FIGURE)
        if figure is None:
            FigureCanvasAgg(self.figure)
        self._frames = Frames(self.figure)
        units = units or Units()
        spacing = {"wspace": 0.26, "hspace": 0.56, "left": 0.06, "right": 0.985}
        grid = self.figure.subplots(2, 3, gridspec_kw=spacing | {"top": 0.85, "bottom": 0.08})
        self._panels: list[Axes] = list(grid.flat)

        dose, response = literal(f"Dose ({units.dose})"), literal(f"Response ({units.response})")
        self._density_label = literal(f"Density (per {units.dose})")
        self._response_label = response
        xs = ["Patient"] * 3 + [dose] * 3
        ys = dose, "Patients with a DLT", response, response, "", "P(MTD ≤ dose)"
        for axes, title, x, y in zip(self._panels, _TITLES, xs, ys, strict=True):
            tidy(axes)
            axes.set(xlabel=x, ylabel=y)
            axes.set_title(title, loc="left", y=1, pad=25, fontsize=11, fontweight="bold")
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=x != dose))
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.ticklabel_format(useOffset=False)
        self._panels[1].yaxis.set_major_locator(MaxNLocator(6, integer=True))

    def show(
        self,
        states: Sequence[TrialState],
        truth: Curves | None,
        *,
        name: str = "",
        quantile: bool = False,
    ) -> None:
        """Draw the last of `states`, which run from the start of a trial, one for each cohort.

        `truth` is left out if its MTD is unknown. `quantile` adds the response's γ-quantile.
        """
        state = states[-1]
        if truth is not None and math.isnan(truth.mtd[0]):
            truth = None
        for axes in self._panels:
            for artist in _marks(axes):
                artist.remove()

        doses, dlts, responses, curve, density, cdf = self._panels
        for axes in responses, curve:
            _set_scale(axes, "log" if observed_scale(state.protocol).log else "linear")
        posterior = MtdPosterior.of(state.belief)
        draw_doses(doses, states)
        draw_dlts(dlts, states)
        draw_responses(responses, state)
        if state.protocol.outcome == "binary":
            draw_risks(curve, state, truth)
        else:
            draw_curve(curve, state, truth, quantile)
        curve.set_ylabel("DLT risk" if state.protocol.outcome == "binary" else self._response_label)
        draw_density(density, state, posterior, truth)
        density.set_ylabel(self._density_label if len(posterior.density) else "Probability")
        draw_cdf(cdf, state, posterior)
        if truth is not None and not has_mtd(state, truth):
            doses.plot([], [], " ", label=NO_MTD)
        elif truth is not None:
            doses.axhline(truth.mtd[0], label="True MTD", **TRUTH_LINE)
            for axes in density, cdf:
                axes.axvline(truth.mtd[0], label="True MTD", **TRUTH_LINE)

        for axes in doses, dlts, responses:
            axes.set_xlim(0, max(state.protocol.patients, state.n) + 1)
        for axes in self._panels:
            _add_legend(axes)
        title = headline(state)
        if name:
            title = f"{textwrap.shorten(name, 70, placeholder='…')}  ·  {title}"
        self.figure.suptitle(literal(title), fontsize=12.5 if len(title) < 120 else 10.5, y=0.98)

    def pixels(self) -> NDArray[np.uint8]:
        density = self._panels[4]  # its limits follow the posterior
        steady = [axes for axes in self._panels if axes is not density]
        marks = [artist for axes in steady for artist in _marks(axes)]
        setting = [(axes.axis(), axes.get_legend()) for axes in steady]
        return self._frames.draw([*marks, density, *self.figure.texts], setting)


def _marks(axes: Axes) -> list[Artist]:
    return [*axes.lines, *axes.collections]


def _set_scale(axes: Axes, scale: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    if axes.get_yscale() != scale:
        axes.set_ylim(1, 2)  # limits that suit both scales
        axes.set_yscale(scale)
        if scale == "log":
            axes.yaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter()
            )
            axes.yaxis.set_major_formatter("{x:g}")


def _add_legend(axes: Axes) -> None:
    """Between the title and the panel, where it can hide nothing."""
    legend, labels = axes.get_legend(), axes.get_legend_handles_labels()[1]
    if legend and [text.get_text() for text in legend.get_texts()] == labels:
        return
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=4,
        frameon=False,
        fontsize=9,
        borderaxespad=0,
        borderpad=0.2,
        handlelength=1.5,
        handletextpad=0.4,
        columnspacing=0.9,
    )
