"""A trial as text or as a picture. matplotlib is imported only when a picture is asked for."""

from typing import Any

from dose_env._curves import Curves
from dose_env._settings import check_choice
from dose_env._state import TrialState
from dose_env.rendering._text import as_text

__all__: list[str] = []

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}


class Renderer:
    """Draws an env's trial in its `render_mode`. The truth shows only once the trial is done."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode = mode
        self._window: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._mode,)  # a copy opens a window of its own

    def render(self, state: TrialState, truth: Curves) -> Any:
        if self._mode is None:
            return None
        shown = truth if state.done else None
        if self._mode == "ansi":
            return as_text(state, shown)

        from dose_env.rendering._canvas import Window, as_pixels

        if self._mode == "rgb_array":
            return as_pixels(state, shown)
        self._window = self._window or Window()
        self._window.show(state, shown, seconds=1 / RENDER_METADATA["render_fps"])
        return None

    def close(self) -> None:
        if self._window:
            self._window.close()
            self._window = None
