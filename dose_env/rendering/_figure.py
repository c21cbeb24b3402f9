"""The six-panel figure of a trial, for `env.render()`, exports and the lab."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import TrialState, dlts_of, toxicities_of
from dose_env.rendering._frames import Frames
from dose_env.rendering._posterior import MeanCurve, MtdPosterior
from dose_env.rendering._style import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION, literal, tidy
from dose_env.rendering._text import headline
from dose_env.rendering._units import Units
from dose_env.support import Floats
from dose_env.trial import Curves, scale_of, toxicity_threshold

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# 1280 × 720 pixels, which video encoders take as it is.
FIGURE: dict[str, Any] = {"figsize": (12.8, 7.2), "dpi": 100}

_LIMIT: dict[str, Any] = {"color": VERMILION, "linestyle": ":", "linewidth": 1.8}
_TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.2}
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
            _set_scale(axes, state.protocol.response_scale)
        posterior = MtdPosterior.of(state.belief)
        _draw_doses(doses, states)
        _draw_dlts(dlts, states)
        _draw_responses(responses, state)
        _draw_curve(curve, state, truth, quantile)
        _draw_density(density, state, posterior, truth)
        density.set_ylabel(self._density_label if len(posterior.density) else "Probability")
        _draw_cdf(cdf, state, posterior)
        if truth is not None:
            doses.axhline(truth.mtd[0], label="True MTD", **_TRUTH)
            for axes in density, cdf:
                axes.axvline(truth.mtd[0], label="True MTD", **_TRUTH)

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


def _draw_doses(axes: Axes, states: Sequence[TrialState]) -> None:
    state, protocol = states[-1], states[-1].protocol
    # Each interval spans its cohort, and a running trial has one more cohort to come.
    edges = [each.n for each in states]
    if not state.done:
        edges.append(min(state.n + protocol.cohort_size, protocol.patients))
    lows, highs = np.array([each.admissible for each in states[: len(edges) - 1]]).T
    axes.fill_between(
        np.repeat(edges, 2)[1:-1] + 0.5,
        lows.repeat(2),
        highs.repeat(2),
        facecolor=(SKY, 0.35),
        edgecolor=SKY,
        label="Admissible",
    )
    _draw_patients(axes, state, np.arange(1, state.n + 1), state.doses, "Given")
    axes.set_ylim(_dose_limits(state))


def _draw_dlts(axes: Axes, states: Sequence[TrialState]) -> None:
    state, protocol = states[-1], states[-1].protocol
    counts = np.append(0, np.cumsum(dlts_of(state)))
    axes.step(np.arange(state.n + 1), counts, where="post", color=BLUE, linewidth=2, label="DLTs")
    top = max(state.dlts, 3)
    if protocol.dlt_limit is not None:
        axes.axhline(protocol.max_dlts, label=f"Limit: stop above {protocol.max_dlts}", **_LIMIT)
        top = max(top, protocol.max_dlts + 1)
    axes.set_ylim(-0.04 * top, 1.08 * top)


def _draw_responses(axes: Axes, state: TrialState) -> None:
    _draw_patients(axes, state, np.arange(1, state.n + 1), state.responses, "No DLT", "DLT")
    threshold = state.protocol.threshold
    axes.axhline(threshold, label=f"Threshold {threshold:.4g}", **_LIMIT)
    axes.set_ylim(_response_limits(state))


def _draw_curve(axes: Axes, state: TrialState, truth: Curves | None, quantile: bool) -> None:
    curve, protocol = MeanCurve.of(state.belief), state.protocol
    axes.plot(state.doses, state.responses, ".", ms=3, color=GREY)
    shown = protocol.response
    axes.plot(curve.doses, shown(curve.mean), color=BLUE, label="Mean")
    axes.fill_between(
        curve.doses,
        shown(curve.low),
        shown(curve.high),
        color=SKY,
        alpha=0.35,
        linewidth=0,
        label="90% band",
    )
    axes.axhline(protocol.threshold, **_LIMIT)
    if truth is not None:
        means = [truth.mean(dose)[0] for dose in curve.doses.tolist()]
        axes.plot(curve.doses, shown(means), label="True", **_TRUTH)
    if quantile:
        share = protocol.target_risk if scale_of(protocol).falls else 1 - protocol.target_risk
        label = f"{share:.3g} quantile"
        axes.plot(curve.doses, shown(curve.quantile), "-.", color=GREEN, label=label)
    axes.set(xlim=_dose_limits(state), ylim=_response_limits(state))


def _draw_density(
    axes: Axes, state: TrialState, posterior: MtdPosterior, truth: Curves | None
) -> None:
    """A point mass has no density, so it is drawn as a stem and never smoothed."""
    ends = [*posterior.bulk, *([] if truth is None else truth.mtd[:1])]
    room = max(0.06 * np.ptp(ends), 0.005 * state.protocol.dose_range)
    axes.set_xlim(min(ends) - room, max(ends) + room)
    atoms, masses = posterior.atoms, posterior.masses
    if not len(posterior.density):
        _draw_stems(axes, atoms, masses, "Point masses", color=BLUE)
        axes.set_ylim(0, 1.08 * masses.max())
        return

    xs, ys = posterior.edges, np.pad(posterior.density, 1, "edge")
    xs = np.concatenate([xs[:1], (xs[1:] + xs[:-1]) / 2, xs[-1:]])
    axes.fill_between(xs, ys, color=SKY, alpha=0.35, linewidth=0)
    axes.plot(xs, ys, color=BLUE, label="Density")
    axes.set_ylim(0, 1.08 * ys.max() or 1)
    if (shown := masses > 0.001).any():
        # Beside a density, a stem's height is its probability as a share of the panel's.
        label = "Mass " + ", ".join(f"{mass:.2g}" for mass in masses[shown][:3])
        style = {"color": ORANGE, "transform": axes.get_xaxis_transform()}
        _draw_stems(axes, atoms[shown], masses[shown], label, **style)


def _draw_stems(axes: Axes, doses: Floats, masses: Floats, label: str, **style: Any) -> None:
    axes.vlines(doses, 0, masses, linewidth=1.5, **style)
    axes.plot(doses, masses, "o", ms=5 if len(doses) < 30 else 2.5, label=label, **style)


def _draw_cdf(axes: Axes, state: TrialState, posterior: MtdPosterior) -> None:
    axes.plot(*posterior.cdf, color=BLUE, label="Posterior")
    axes.axhline(state.protocol.alpha, label=f"α = {state.protocol.alpha:g}", **_LIMIT)
    axes.set(xlim=_dose_limits(state), ylim=(-0.02, 1.04))


def _draw_patients(
    axes: Axes, state: TrialState, xs: Any, ys: Any, label: str, dlt_label: str | None = None
) -> None:
    dlt = dlts_of(state)
    axes.plot(xs[~dlt], ys[~dlt], "o", ms=3.5, color=BLUE, label=label)
    axes.plot(xs[dlt], ys[dlt], "X", ms=7, color=VERMILION, mec="white", mew=0.4, label=dlt_label)


def _dose_limits(state: TrialState) -> tuple[float, float]:
    room = 0.02 * state.protocol.dose_range
    return state.protocol.min_dose - room, state.protocol.max_dose + room


def _response_limits(state: TrialState) -> tuple[float, float]:
    toxicities = toxicities_of(state)
    low = toxicities.min(initial=0)
    high = toxicities.max(initial=1.35 * toxicity_threshold(state.protocol))
    ends = state.protocol.response([low - 0.05 * (high - low), high + 0.05 * (high - low)])
    return ends.min(), ends.max()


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
