"""Finding a model by its name."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from dose_env.models._belief import Model
from dose_env.support import build

ModelLike: TypeAlias = str | Mapping[str, Any] | Model

# The door fills this in. It stands here so that the ensemble, which it lists, can read it.
MODELS: dict[str, type[Model]] = {}


def as_model(value: ModelLike) -> Model:
    return value if isinstance(value, Model) else build("model", value, MODELS)
