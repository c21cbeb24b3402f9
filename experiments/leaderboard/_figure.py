"""Suite 2's figure: excess over the optimum against steps of training."""

from pathlib import Path

import numpy as np

from dose_env.experiments.leaderboard._board import Board
from dose_env.experiments.plots import arm_look, arm_name
from dose_env.rendering import tidy
from dose_env.support import atomic_write

_TRACKS = {"DoseFinding-Noisy-v0": "Noisy", "DoseFinding-Memory-v0": "Memory"}
_FLOOR = 1e-3  # a log scale cannot show an excess that chance has made zero or less


def draw_curves(board: Board, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), dpi=120, layout="constrained")
    axes = figure.subplots()
    learned = [
        (f"{arm_name(label)}, on {track}", row)
        for key, track in _TRACKS.items()
        for label, row in board.tables.get(key, {}).items()
        if row.curve
    ]
    for place, (label, row) in enumerate(learned):
        curves = [np.transpose(one.curve) for one in (row, *row.others) if one.curve]
        steps, look = curves[0][0], arm_look(place)
        # Seeds are evaluated after slightly different counts of steps.
        seeds = np.maximum([np.interp(np.log(steps), np.log(x), y) for x, y in curves], _FLOOR)
        axes.plot(steps, seeds.mean(axis=0), label=label, **look)
        band = seeds.min(axis=0), seeds.max(axis=0)
        axes.fill_between(steps, *band, color=look["color"], alpha=0.15, linewidth=0)
    noisy = board.tables.get("DoseFinding-Noisy-v0", {})
    for label, style in ("ewoc", "--"), ("exact-rollout", ":"):
        if label in noisy and (excess := noisy[label].excess):
            axes.axhline(excess[0], color="black", linestyle=style, linewidth=1, label=label)
    axes.set(xscale="log", yscale="log", xlabel="Environment steps of training")
    axes.set(ylabel="Loss above the optimum's")
    axes.set_xlim(left=1e4)
    axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:,g}%")
    tidy(axes)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, loc="lower left")
    with atomic_write(path) as file:
        figure.savefig(file, format="png")
