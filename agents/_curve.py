"""The learning curve."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from dose_env.agents._agent import Card
from dose_env.support import atomic_write


def plot_curve(card: Card, ewoc: float, path: Path) -> None:
    """Draw the loss on the evaluation trials against steps, beside EWOC's on the same trials."""
    steps, loss, mcse = np.array([(point.steps, point.loss, point.mcse) for point in card.curve]).T
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(steps, loss, marker=".", label=f"{card.algorithm}, with 95% interval")
    axes.fill_between(steps, loss - 1.96 * mcse, loss + 1.96 * mcse, alpha=0.25)
    axes.axhline(ewoc, color="0.4", linestyle="--", label=f"EWOC: {ewoc:.4f}")
    best = card.best
    axes.plot(best.steps, best.loss, "k*", markersize=10, label=f"Saved: {best.loss:.4f}")
    axes.set(xlabel="Environment steps", ylabel="Mean loss on the evaluation trials")
    axes.xaxis.set_major_formatter(EngFormatter())
    if 0 < 8 * loss.min() < max(loss.max(), ewoc):
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter("{x:g}")
    axes.legend()
    try:
        with atomic_write(path) as file:
            figure.savefig(file, format="png")
    except PermissionError:  # Windows cannot replace a file that a viewer holds open
        warnings.warn(f"{path} is in use, so it was not drawn again", stacklevel=1)
