"""The trial's figure in a window."""

from dose_env.rendering._figure import FIGURE, Dashboard


class Window(Dashboard):
    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        super().__init__(pyplot.figure(**FIGURE))

    def pause(self, seconds: float) -> None:
        # On a machine with no display there is nothing to show, and no reason to wait.
        if self.figure.canvas.required_interactive_framework:
            self._pyplot.pause(seconds)

    def close(self) -> None:
        self._pyplot.close(self.figure)
