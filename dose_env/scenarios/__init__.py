"""Scenarios: where each trial's hidden truth comes from."""

from dose_env._settings import registry
from dose_env.scenarios._agt import AGT
from dose_env.scenarios._base import BaseScenario, Prior
from dose_env.scenarios._custom import Scenario, Table
from dose_env.scenarios._named import PAPER_CURVES
from dose_env.scenarios._random import RandomCurve

__all__ = ["Scenario"]

SCENARIOS: dict[str, type[BaseScenario]] = registry(Prior, *PAPER_CURVES, RandomCurve, Table, AGT)
