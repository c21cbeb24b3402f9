"""Scenarios by name, and lists of them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
from pydantic import field_serializer, field_validator

from dose_env.models import Belief
from dose_env.scenarios._agt import AGT
from dose_env.scenarios._base import BaseScenario, Prior, Sampler
from dose_env.scenarios._custom import TableCurve
from dose_env.scenarios._named import PAPER_CURVES
from dose_env.scenarios._neutropenia import Neutropenia
from dose_env.scenarios._random import RandomCurve
from dose_env.scenarios._risks import Risks
from dose_env.support import Ints, build, kernel, registry, subkey, uniform
from dose_env.trial import Curves, Mixture, TrialProtocol

MAX_LISTED = 1000

ScenarioLike: TypeAlias = str | Mapping[str, Any] | BaseScenario | Sequence[Any]

# The label of the key that picks a trial's scenario. Its truth is drawn from the trial's own key.
_PICK = 0


class Mixed(BaseScenario):
    """Each trial draws one of `scenarios`, all equally likely. A list stands for this."""

    name: ClassVar[str] = "mixed"

    scenarios: tuple[BaseScenario, ...]

    @field_validator("scenarios", mode="plain")
    @classmethod
    def _read(cls, values: Any) -> tuple[BaseScenario, ...]:
        if not isinstance(values, list | tuple) or not 1 <= len(values) <= MAX_LISTED:
            raise ValueError(f"must list 1 to {MAX_LISTED:,} scenarios")
        return tuple(map(as_scenario, values))

    @field_serializer("scenarios")
    def _write(self, scenarios: tuple[BaseScenario, ...]) -> list[Any]:
        return [scenario.to_json() for scenario in scenarios]

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        samplers = [scenario.sampler(protocol, prior) for scenario in self.scenarios]
        unknown = {np.isnan(sampler(np.zeros(1, np.int64)).mtd).item() for sampler in samplers}
        if len(unknown) > 1:
            raise ValueError("a list of scenarios cannot mix known MTDs with unknown ones")
        return partial(_draw, samplers)


def _draw(samplers: Sequence[Sampler], keys: Ints) -> Curves:
    chosen, parts = _pick(keys, len(samplers)), []
    for number, sampler in enumerate(samplers):
        # A part holds a draw for every key, but only those of its own keys are ever used.
        own = chosen == number
        drawn = sampler(keys[own] if own.any() else keys[:1])
        parts.append(drawn.take(np.maximum(own.cumsum() - 1, 0)))
    return Mixture.of(parts, chosen)


@kernel
def _pick(keys: Ints, count: int) -> Ints:
    chosen = np.empty(len(keys), np.int64)
    for lane, key in enumerate(keys):
        chosen[lane] = int(uniform(subkey(key, _PICK), 0) * count)
    return chosen


SCENARIOS: dict[str, type[BaseScenario]] = registry(
    Prior, *PAPER_CURVES, RandomCurve, TableCurve, AGT, Neutropenia, Risks, Mixed
)


def as_scenario(value: ScenarioLike) -> BaseScenario:
    if isinstance(value, BaseScenario):
        return value
    if callable(value):
        raise ValueError("scenario is a bare function: give Scenario(function, sigma=...)")
    if isinstance(value, list | tuple):
        return Mixed(scenarios=tuple(value))
    if isinstance(value, Mapping) and ("doses" in value or "means" in value):
        value = {"name": "table", **value}
    if isinstance(value, Mapping) and "risks" in value:
        value = {"name": "risks", **value}
    return build("scenario", value, SCENARIOS)
