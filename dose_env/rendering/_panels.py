"""What each of the dashboard's six panels shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dose_env.engine import TrialState, dlts_of, toxicities_of
from dose_env.rendering._posterior import MeanCurve, MtdPosterior, true_risks
from dose_env.rendering._style import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION
from dose_env.support import Floats
from dose_env.trial import Curves, observed_scale, scale_of, toxicity_threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMIT: dict[str, Any] = {"color": VERMILION, "linestyle": ":", "linewidth": 1.8}
TRUTH_LINE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.2}


def draw_doses(axes: Axes, states: Sequence[TrialState]) -> None:
    state, protocol = states[-1], states[-1].protocol
    # Each interval spans its cohort, and a running trial has one more cohort to come.
    edges = [each.n for each in states]
    if not (state.done or state.choosing):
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


def draw_dlts(axes: Axes, states: Sequence[TrialState]) -> None:
    state, protocol = states[-1], states[-1].protocol
    counts = np.append(0, np.cumsum(dlts_of(state)))
    axes.step(np.arange(state.n + 1), counts, where="post", color=BLUE, linewidth=2, label="DLTs")
    top = max(state.dlts, 3)
    if protocol.dlt_limit is not None:
        axes.axhline(protocol.max_dlts, label=f"Limit: stop above {protocol.max_dlts}", **_LIMIT)
        top = max(top, protocol.max_dlts + 1)
    axes.set_ylim(-0.04 * top, 1.08 * top)


def draw_responses(axes: Axes, state: TrialState) -> None:
    _draw_patients(axes, state, np.arange(1, state.n + 1), state.responses, "No DLT", "DLT")
    threshold = observed_scale(state.protocol).threshold
    if state.protocol.outcome != "binary":
        axes.axhline(threshold, label=f"Threshold {threshold:.4g}", **_LIMIT)
    axes.set_ylim(_response_limits(state))


def draw_curve(axes: Axes, state: TrialState, truth: Curves | None, quantile: bool) -> None:
    curve, protocol = MeanCurve.of(state.belief), state.protocol
    axes.plot(state.doses, state.responses, ".", ms=3, color=GREY)
    shown = protocol.response
    _draw_band(axes, curve.doses, shown(curve.mean), shown(curve.low), shown(curve.high))
    axes.axhline(protocol.threshold, **_LIMIT)
    if truth is not None:
        means = [truth.mean(dose)[0] for dose in curve.doses.tolist()]
        axes.plot(curve.doses, shown(means), label="True", **TRUTH_LINE)
    if quantile:
        share = protocol.target_risk if scale_of(protocol).falls else 1 - protocol.target_risk
        label = f"{share:.3g} quantile"
        axes.plot(curve.doses, shown(curve.quantile), "-.", color=GREEN, label=label)
    axes.set(xlim=_dose_limits(state), ylim=_response_limits(state))


def draw_risks(axes: Axes, state: TrialState, truth: Curves | None) -> None:
    curve, protocol = MeanCurve.of_risk(state.belief), state.protocol
    given = np.unique(state.doses)
    rates = [state.responses[state.doses == dose].mean() for dose in given]
    axes.plot(given, rates, "o", ms=4, color=GREY, label="Seen")
    _draw_band(axes, curve.doses, curve.mean, curve.low, curve.high)
    axes.axhline(protocol.target_risk, **_LIMIT)
    if truth is not None:
        axes.plot(curve.doses, true_risks(truth, curve.doses, protocol), label="True", **TRUTH_LINE)
    axes.set(xlim=_dose_limits(state), ylim=(-0.04, 1.04))


def _draw_band(axes: Axes, doses: Floats, mean: Floats, low: Floats, high: Floats) -> None:
    axes.plot(doses, mean, color=BLUE, label="Mean")
    axes.fill_between(doses, low, high, color=SKY, alpha=0.35, linewidth=0, label="90% band")


def draw_density(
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


def draw_cdf(axes: Axes, state: TrialState, posterior: MtdPosterior) -> None:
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
    if state.protocol.outcome == "binary":
        return -0.1, 1.1
    toxicities = toxicities_of(state)
    low = toxicities.min(initial=0)
    high = toxicities.max(initial=1.35 * toxicity_threshold(state.protocol))
    ends = state.protocol.response([low - 0.05 * (high - low), high + 0.05 * (high - low)])
    return ends.min(), ends.max()
