"""Scenarios: where each trial's hidden truth comes from."""

from dose_env.scenarios._agt import AGT, AGT_MODELS, AGT_PROTOCOL
from dose_env.scenarios._base import BaseScenario, Prior, Sampler
from dose_env.scenarios._custom import Scenario, TableCurve
from dose_env.scenarios._named import PAPER_CURVES
from dose_env.scenarios._random import RandomCurve
from dose_env.support import registry

__all__ = ["BaseScenario", "Scenario"]

SCENARIOS: dict[str, type[BaseScenario]] = registry(
    Prior, *PAPER_CURVES, RandomCurve, TableCurve, AGT
)
