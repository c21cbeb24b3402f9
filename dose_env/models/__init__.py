"""Response models, and the beliefs that they give."""

from dose_env._settings import registry
from dose_env.models._belief import Belief, Model
from dose_env.models._one_pld import OnePLD
from dose_env.models._power._belief import ThreePND, TwoPLD
from dose_env.models._trees._belief import SamplingWarning
from dose_env.models._trees._ibart import IBART
from dose_env.models._trees._mbart import MBART

__all__ = ["IBART", "MBART", "Belief", "Model", "OnePLD", "SamplingWarning", "ThreePND", "TwoPLD"]

MODELS: dict[str, type[Model]] = registry(OnePLD, TwoPLD, ThreePND, IBART, MBART)
