"""Puts the trial's figure into an array or a window."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dose_env._curves import Curves
from dose_env._state import TrialState
from dose_env.rendering._figure import FIGURE_SIZE, draw_trial


def as_pixels(state: TrialState, truth: Curves | None) -> NDArray[np.uint8]:
    figure = Figure(figsize=FIGURE_SIZE, dpi=100)
    canvas = FigureCanvasAgg(figure)
    draw_trial(figure, state, truth)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


class Window:
    def __init__(self) -> None:
        self._figure = plt.figure(figsize=FIGURE_SIZE)

    def show(self, state: TrialState, truth: Curves | None, seconds: float) -> None:
        self._figure.clear()
        draw_trial(self._figure, state, truth)
        # On a machine with no display there is nothing to show, and no reason to wait.
        if self._figure.canvas.required_interactive_framework:
            plt.pause(seconds)

    def close(self) -> None:
        plt.close(self._figure)
