"""The figure of one trial: the doses given, the responses seen and the MTD's posterior."""

import numpy as np
from matplotlib.figure import Figure

from dose_env._curves import Curves
from dose_env._state import TrialState
from dose_env.rendering._text import headline

FIGURE_SIZE = 12, 4

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"


def draw_trial(figure: Figure, state: TrialState, truth: Curves | None) -> None:
    protocol = state.protocol
    dose_limits = protocol.min_dose, protocol.max_dose
    grid = np.linspace(*dose_limits, 301)
    figure.suptitle(headline(state))
    doses, responses, cdf = figure.subplots(1, 3)
    figure.subplots_adjust(left=0.06, right=0.98, bottom=0.14, wspace=0.28)

    doses.plot(np.arange(1, state.n + 1), state.doses, "o", ms=4, color=BLUE, label="Given")
    if not state.done:
        doses.plot([state.n + 1] * 2, state.admissible, "_-", color=GREEN, label="Admissible next")
    doses.set(xlabel="Patient", ylabel="Dose", xlim=(0, protocol.patients + 1), ylim=dose_limits)

    responses.plot(state.doses, state.responses, "o", ms=4, color=BLUE)
    responses.axhline(protocol.threshold, color=VERMILION, label="DLT threshold")
    responses.set(xlabel="Dose", ylabel="Response", xlim=dose_limits)

    cdf.plot(grid, [state.belief.mtd_cdf(dose) for dose in grid], color=BLUE)
    cdf.axhline(protocol.alpha, color=VERMILION, label=f"α = {protocol.alpha:g}")
    cdf.set(xlabel="Dose", ylabel="P(MTD ≤ dose)", xlim=dose_limits, ylim=(0, 1.02))

    if truth is not None:
        doses.axhline(truth.mtd[0], color="black", ls="--", label="True MTD")
        responses.plot(grid, [truth.mean(dose)[0] for dose in grid], "k--", label="True mean")
        cdf.axvline(truth.mtd[0], color="black", ls="--", label="True MTD")
    for axes in doses, responses, cdf:
        axes.legend(loc="upper left")
