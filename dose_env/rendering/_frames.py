"""A figure as pixels, frame after frame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure


class Frames:
    """Most of a figure's time goes on its text. So what stays the same is drawn once, and kept."""

    def __init__(self, figure: "Figure") -> None:
        self._figure = figure
        self._backdrop: Any = None
        self._setting: object = None

    def draw(self, moving: Sequence["Artist"], setting: object) -> NDArray[np.uint8]:
        """`setting` must change whenever anything does that is not `moving`."""
        canvas: Any = self._figure.canvas
        if setting != self._setting:
            for artist in moving:
                artist.set_visible(False)
            canvas.draw()
            for artist in moving:
                artist.set_visible(True)
            self._backdrop, self._setting = canvas.copy_from_bbox(self._figure.bbox), setting
        canvas.restore_region(self._backdrop)
        for artist in sorted(moving, key=lambda each: each.get_zorder()):
            self._figure.draw_artist(artist)
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
