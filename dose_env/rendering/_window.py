"""The trial's figure in a window."""

import matplotlib.pyplot as plt

from dose_env.rendering._figure import FIGURE, Dashboard


class Window(Dashboard):
    def __init__(self) -> None:
        super().__init__(plt.figure(**FIGURE))

    def pause(self, seconds: float) -> None:
        # On a machine with no display there is nothing to show, and no reason to wait.
        if self.figure.canvas.required_interactive_framework:
            plt.pause(seconds)

    def close(self) -> None:
        plt.close(self.figure)
