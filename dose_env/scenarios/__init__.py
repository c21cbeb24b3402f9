"""Scenarios: where each trial's hidden truth comes from."""

from dose_env.scenarios._agt import AGT_MODELS, AGT_PROTOCOL
from dose_env.scenarios._base import BaseScenario, Prior, Sampler
from dose_env.scenarios._custom import Scenario
from dose_env.scenarios._named import PAPER_CURVES
from dose_env.scenarios._registry import SCENARIOS, ScenarioLike, as_scenario
from dose_env.scenarios._risks import matsuura_model

__all__ = ["BaseScenario", "Scenario"]
