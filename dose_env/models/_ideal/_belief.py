"""The settings and the belief of the ideal observer."""

import math
import warnings
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from dose_env.models._belief import Belief, Model, SamplingWarning, over_doses
from dose_env.models._ideal._blocks import Limits, Scratch
from dose_env.models._ideal._swarm import Swarm, dlt_probability
from dose_env.models._ideal._swarms import advance, chances, curves_of, prior_swarms
from dose_env.models._random_curves import CurveFamily, check_family, random_curves
from dose_env.models._sampled import MtdTable, SampledBelief, dose_at, span_of
from dose_env.support import Count, Floats, Ints
from dose_env.trial import Curves, TrialProtocol

_Particles = Annotated[Count, Field(ge=256, le=2**17)]

# Every trial starts from these, so their error would never average out.
_PRIOR_PARTICLES = 2**15
_LEAST_SIGMA = 1e-4


class Ideal(CurveFamily, Model):
    """The posterior under the prior of the `"random"` scenario with the same settings.

    Args:
        mtd_range, sigma_range: As for that scenario, whose noise must be normal.
        particles: The most that the kinked and terraced curves get. Each other family gets up to
            a third as many.
        rollout_particles: The same inside a rollout's path.
    """

    name: ClassVar[str] = "ideal"

    particles: _Particles = 6144
    rollout_particles: _Particles = 512

    @field_validator("mtd_range")
    @classmethod
    def _check_width(cls, ends: tuple[float, float]) -> tuple[float, float]:
        if ends[0] == ends[1]:
            raise ValueError(f"leaves nothing to infer: its ends must differ, got {ends}")
        return ends

    @field_validator("sigma_range")
    @classmethod
    def _check_noise(cls, ends: tuple[float, float]) -> tuple[float, float]:
        if ends[0] < _LEAST_SIGMA:
            raise ValueError(f"must start at {_LEAST_SIGMA:g} or above, got {ends}")
        return ends

    def prior(self, protocol: TrialProtocol) -> "IdealBelief":
        return IdealBelief(protocol, self)


class IdealBelief(SampledBelief):
    feature_names = (*Belief.feature_names, "sigma", "power", "exponential", "s_shaped")

    def __init__(self, protocol: TrialProtocol, model: Ideal) -> None:
        super().__init__(protocol)
        check_family(model, self.protocol)
        low, high = model.sigma_range
        self._model = model
        self._limits = Limits.one(
            mtd_low=model.mtd_range[0],
            mtd_high=model.mtd_range[1],
            log_sigma_low=math.log(low),
            log_sigma_width=math.log(high / low),
            risk_quantile=protocol.risk_quantile,
        )
        # The swarms after so many cohorts. No belief holds the prior's, which are large.
        self._known: tuple[int, tuple[Swarm, ...]] = 0, ()
        uniform = dose_at(protocol, np.linspace(*model.mtd_range, 1025)), np.linspace(0, 1, 1025)
        self._mtd = MtdTable(*uniform)

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        span, room = span_of(self.protocol, dose), Scratch.zeros(1)
        risks = [
            dlt_probability(swarm.family, self._limits, swarm.blocks, swarm.weights, span, room)
            for swarm in self._swarms
        ]
        return min(float(chances(self._swarms) @ risks), 1.0)

    def sample(self, size: int, rng: np.random.Generator) -> Curves:
        """Draw curves: from the prior exactly, and from a posterior among its particles."""
        if not len(self._cohorts):
            return self.sample_by_key(rng.integers(2**63, size=size))
        chosen = rng.choice(len(self._weights), size, p=self._weights)
        return curves_of(self._swarms, self._limits, self.protocol, chosen)

    def sample_by_key(self, keys: Ints) -> Curves:
        if len(self._cohorts):
            return super().sample_by_key(keys)
        return random_curves(self._model, self.protocol, keys)

    def features(self) -> Floats:
        shares, swarms = chances(self._swarms), self._swarms
        noise = shares @ [swarm.weights @ swarm.blocks["noise"].ravel() for swarm in swarms]
        log_sigma = self._limits["log_sigma_low"] + self._limits["log_sigma_width"] * noise
        return np.concatenate([super().features(), (math.log(30) + log_sigma) / 3, shares[:-1]])

    @property
    def _swarms(self) -> tuple[Swarm, ...]:
        """Taken through the cohorts that came since they were last wanted."""
        model, (taken, swarms) = self._model, self._known
        swarms = swarms or prior_swarms(model.mtd_range, max(model.particles, _PRIOR_PARTICLES))
        if taken == len(self._cohorts):
            return swarms
        particles = model.rollout_particles if self._in_rollout else model.particles
        for count in range(taken + 1, len(self._cohorts) + 1):
            swarms = advance(
                swarms, self._limits, self._cohorts[:count], particles, self._key(count)
            )
        self._known = count, swarms
        lost = chances(swarms) @ [not swarm.settled for swarm in swarms]
        if lost > 0.01 and not self._in_rollout:
            warnings.warn(
                "the ideal posterior is poorly sampled: the data are far from every random curve",
                SamplingWarning,
                stacklevel=1,
            )
        return swarms

    @property
    def _weights(self) -> Floats:
        shares = zip(chances(self._swarms), self._swarms, strict=True)
        return np.concatenate([share * swarm.weights for share, swarm in shares])

    @cached_property
    def _mtd(self) -> MtdTable:
        spans = np.concatenate([swarm.blocks["mtd"].ravel() for swarm in self._swarms])
        return MtdTable.of(self.protocol, spans, self._weights)

    @property
    def _log_mass(self) -> float:
        return np.logaddexp.reduce([swarm.log_mass for swarm in self._swarms])

    def _forget(self) -> None:
        vars(self).pop("_mtd", None)
