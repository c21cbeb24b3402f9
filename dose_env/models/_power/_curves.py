"""The curves of 2PLD and 3PND, and their prior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dose_env.models._power._nodes import Power
from dose_env.support import Floats, Ints, Records, in_place, kernel, normal, uniform
from dose_env.trial import Cohort, CompiledCurves, respond


@dataclass(frozen=True, eq=False)
class PowerCurves(CompiledCurves):
    """Mean responses of slope × (dose − min_dose)^exponent, in the protocol's units."""

    height: Floats  # the mean response at the top of the dose range
    exponent: Floats
    min_dose: float
    dose_range: float

    @property
    def slope(self) -> Floats:
        return self.height / self.dose_range**self.exponent

    def mean(self, dose: Any) -> Floats:
        return self.height * ((dose - self.min_dose) / self.dose_range) ** self.exponent

    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        curves = self.height, self.exponent, self.sigma
        _respond(cohorts, self.min_dose, self.dose_range, *curves, noise, responses)


@in_place
def _respond(
    cohorts: Records[Cohort],
    min_dose: float,
    dose_range: float,
    heights: Floats,
    exponents: Floats,
    sigmas: Floats,
    noise: Floats,
    responses: Floats,
) -> None:
    for lane, cohort in enumerate(cohorts):
        mean = heights[lane] * ((cohort.dose - min_dose) / dose_range) ** exponents[lane]
        respond(cohort, lane, mean, sigmas[lane], noise, responses)


@kernel
def draw_from_prior(powers: Records[Power], keys: Ints) -> tuple[Floats, Floats, Floats]:
    """A σ, a height and an exponent for each key."""
    power, drawn = powers[0], np.empty((3, len(keys)))
    for lane, key in enumerate(keys):
        sigma = math.tan(uniform(key, 0) * math.atan(power.threshold / power.risk_quantile))
        exponent = math.exp(min(power.delta * normal(key, 1), power.max_log_exponent))
        width = sigma * power.risk_quantile * (1 + math.exp(exponent * power.log_range))
        height = power.threshold - sigma * power.risk_quantile + uniform(key, 1) * width
        drawn[0, lane], drawn[1, lane], drawn[2, lane] = sigma, height, exponent
    return drawn[0], drawn[1], drawn[2]
