"""The learning curve."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from dose_env.agents._agent import Evaluation
from dose_env.support import atomic_write


def plot_curve(curve: Sequence[Evaluation], ewoc: float, label: str, path: Path) -> None:
    """Draw the loss on the evaluation trials against steps, beside EWOC's on the same trials."""
    steps, loss, mcse = np.array([(point.steps, point.loss, point.mcse) for point in curve]).T
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(steps, loss, marker=".", label=f"{label}, with 95% interval")
    axes.fill_between(steps, loss - 1.96 * mcse, loss + 1.96 * mcse, alpha=0.25)
    axes.axhline(ewoc, color="0.4", linestyle="--", label=f"EWOC: {ewoc:.4f}")
    best = loss.argmin()
    axes.plot(steps[best], loss[best], "k*", markersize=10, label=f"Saved: {loss[best]:.4f}")
    axes.set(xlabel="Environment steps", ylabel="Mean loss on the evaluation trials")
    axes.xaxis.set_major_formatter(EngFormatter())
    if 0 < 8 * loss.min() < max(loss.max(), ewoc):
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter("{x:g}")
    axes.legend()
    with atomic_write(path) as file:
        figure.savefig(file, format="png")
