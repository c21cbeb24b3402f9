"""What `env.render()` does in each mode."""

from typing import Any

from dose_env.engine import TrialState
from dose_env.rendering._figure import Dashboard
from dose_env.rendering._replay import states_until
from dose_env.rendering._text import as_text
from dose_env.rendering._window import Window
from dose_env.support import check_choice
from dose_env.trial import Curves

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}


class Renderer:
    """Draws an env's trial in its `render_mode`. The truth shows only once the trial is done."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode = mode
        self._dashboard: Any = None
        self._states: list[TrialState] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._mode,)  # a copy opens a window of its own

    def render(self, state: TrialState, truth: Curves) -> Any:
        if self._mode is None:
            return None
        shown = truth if state.done else None
        if self._mode == "ansi":
            return as_text(state, shown)

        self._dashboard = self._dashboard or self._open()
        self._states = states_until(state, self._states)
        self._dashboard.show(self._states, shown)
        if self._mode == "rgb_array":
            return self._dashboard.pixels()
        self._dashboard.pause(1 / RENDER_METADATA["render_fps"])
        return None

    def close(self) -> None:
        if self._dashboard and self._mode == "human":
            self._dashboard.close()
        self._dashboard = None

    def _open(self) -> Dashboard:
        return Window() if self._mode == "human" else Dashboard()
