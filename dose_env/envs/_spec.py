"""Keeps an env's `spec` fit for `spec.to_json()`, however its arguments were given."""

from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from dose_env.support import Settings


class PlainSpec:
    """A mixin that rewrites our own settings objects in the spec as the JSON they stand for."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec.kwargs = _plain(spec.kwargs)
        self._spec = spec


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, AutoresetMode):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    # A user's own class or function has no JSON form, and must stay as it is.
    if isinstance(value, Settings) and type(value).__module__.startswith("dose_env."):
        with suppress(ValueError):
            return value.to_json()
    return value
