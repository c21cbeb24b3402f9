"""Response models, and the beliefs that they give."""

from dose_env._settings import registry
from dose_env.models._belief import Belief, Model
from dose_env.models._one_pld import OnePLD

__all__ = ["Belief", "Model", "OnePLD"]

MODELS: dict[str, type[Model]] = registry(OnePLD)
