"""The settings and the belief of 2PLD and 3PND."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dose_env._cohorts import respond, summarise
from dose_env._curves import Curves
from dose_env._jit import in_place, kernel
from dose_env._protocol import TrialProtocol
from dose_env._settings import Count, Positive
from dose_env._streams import normal, uniform
from dose_env._types import Floats, Ints, Records
from dose_env.models._belief import Belief, Model, check_cohort, over_doses, over_probabilities
from dose_env.models._power import _nodes as rows
from dose_env.models._power import _queries as queries
from dose_env.models._power._batch import PowerBatch, write_cohort
from dose_env.models._power._exponent import find_nodes


class TwoPLD(Model):
    """The two-parameter linear dose finder (Lee, 2022): 1PLD's line, with unknown noise.

    σ is half-Cauchy with scale one, and the slope is uniform between limits that keep the MTD
    inside the dose range. These priors depend on the units.

    Args:
        dose_unit, response_unit: The model sees doses and responses in these units.
        effort: Multiplies the number of quadrature nodes along each axis.
    """

    name: ClassVar[str] = "2pld"

    dose_unit: Positive = 1.0
    response_unit: Positive = 1.0
    effort: Annotated[Count, Field(le=8)] = 1

    def prior(self, protocol: TrialProtocol) -> "PowerBelief":
        return PowerBelief(protocol, self, delta=0.0)


class ThreePND(TwoPLD):
    """The three-parameter nonlinear dose finder (Lee, 2023): 2PLD, with the dose to a power ν.

    Args:
        delta: The prior SD of log ν, whose mean is zero.
    """

    name: ClassVar[str] = "3pnd"

    delta: Annotated[Positive, Field(le=1)] = 0.1

    def prior(self, protocol: TrialProtocol) -> "PowerBelief":
        return CurvedBelief(protocol, self, self.delta)


@dataclass(frozen=True, eq=False)
class PowerCurves(Curves):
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

    def _respond(self, cohorts: Records, noise: Floats, responses: Floats) -> None:
        curves = self.height, self.exponent, self.sigma
        _respond(cohorts, self.min_dose, self.dose_range, *curves, noise, responses)


@in_place
def _respond(
    cohorts: Records,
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


class PowerBelief(Belief):
    """With `n`, the first three features are 2PLD's four sufficient statistics."""

    feature_names: ClassVar[tuple[str, ...]] = (
        "line_fit",
        "line_information",
        "line_misfit",
        "sigma",
    )

    def __init__(self, protocol: TrialProtocol, model: TwoPLD, delta: float) -> None:
        super().__init__(protocol)
        log_range = math.log(protocol.dose_range / model.dose_unit)
        constants = (
            protocol.min_dose,
            protocol.dose_range,
            log_range,
            model.response_unit,
            protocol.threshold / model.response_unit,
            protocol.risk_quantile,
            protocol.alpha,
            delta,
            math.log(200 / max(abs(log_range), 2)),  # so that L^2ν is within a double's range
            1e-4**model.effort,
        )
        self._powers = np.array([constants], rows.POWER)
        self._size = (28, rows.MAX_BLOCKS) if delta else (72, 1), model.effort
        self._data: Floats = np.zeros((4, 0))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mtd_median={self._summary[1]:.6g})"

    @over_probabilities
    def mtd_quantile(self, u: float) -> float:
        if u in (0, 1):
            return self.protocol.max_dose if u else self.protocol.min_dose
        return queries.mtd_quantile(self._powers[0], self._nodes, u)

    @over_doses
    def mtd_cdf(self, dose: float) -> float:
        return queries.mtd_cdf(self._powers[0], self._nodes, dose)

    # The MTD has no point mass, so these are one.
    overdose_probability = excess_risk_probability = mtd_cdf

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        return queries.dlt_probability(self._powers[0], self._nodes, dose)

    @over_doses
    def expected_error(self, dose: float) -> float:
        return queries.expected_error(self._powers[0], self._nodes, dose)

    def sample(self, size: int, rng: np.random.Generator) -> PowerCurves:
        """Draw curves. Once there are data, σ and ν fall on the quadrature's nodes."""
        if not self._data.size:
            return self._draw(rng.integers(2**63, size=size))
        blocks, table = self._nodes
        weights = blocks["weight"][:, None] * table[:, rows.WEIGHT]
        chosen = rng.choice(weights.size, size, p=weights.ravel() / weights.sum())
        index, node = np.unravel_index(chosen, weights.shape)
        block, (sigma, lower, upper) = blocks[index], table[index, :, node].T[_BOUNDED]
        height = block["fit"] + sigma / block["root"] * _truncated_normal(lower, upper, rng)
        return self._curves(sigma, height, block["exponent"])

    def update(self, dose: float, responses: ArrayLike) -> Self:
        seen = check_cohort(self.protocol, dose, responses)
        data = np.append(self._data, np.zeros((4, 1)), axis=1)
        moments = summarise(seen[None], 0, 0, len(seen))
        write_cohort(self._powers[0], data, data.shape[1] - 1, float(dose), len(seen), *moments)
        return self._with(data)

    def features(self) -> Floats:
        return self._summary[2:].copy()

    @cached_property
    def _nodes(self) -> rows.Nodes:
        found = find_nodes(self._powers[0], self._data, self._data.shape[1], self._workspace())
        kept = found.blocks["weight"] > 0
        return rows.Nodes(found.blocks[kept], found.table[kept])

    @cached_property
    def _summary(self) -> Floats:
        out, data = np.empty(2 + len(self.feature_names)), self._data
        queries.summarise_posterior(self._powers[0], data, data.shape[1], self._nodes, out)
        return out

    def _workspace(self) -> rows.Workspace:
        (order, blocks), effort = self._size
        return rows.make_workspace(order * effort, blocks)

    def _with(self, data: Floats, summary: Floats | None = None) -> Self:
        belief = object.__new__(type(self))
        belief.protocol, belief._powers, belief._size = self.protocol, self._powers, self._size
        belief._data = data
        if summary is not None:
            belief._summary = summary
        return belief

    def _batch(self, lanes: int) -> PowerBatch:
        return PowerBatch(self, lanes)

    def _draw(self, keys: Ints) -> PowerCurves:
        """From the prior, by the paper's exact coordinates."""
        drawn = _draw_from_prior(self._powers, keys)
        return self._curves(drawn[0], drawn[1], drawn[2])

    def _curves(self, sigma: Floats, height: Floats, exponent: Floats) -> PowerCurves:
        protocol, unit = self.protocol, self._powers["response_unit"].item()
        sigma, height = sigma * unit, height * unit
        room = np.maximum(protocol.threshold - sigma * protocol.risk_quantile, 0)
        mtd = protocol.min_dose + protocol.dose_range * np.minimum(room / height, 1) ** (
            1 / exponent
        )
        return PowerCurves(mtd, sigma, height, exponent, protocol.min_dose, protocol.dose_range)


class CurvedBelief(PowerBelief):
    feature_names = (*PowerBelief.feature_names, "exponent_mean", "exponent_sd")


_BOUNDED = [rows.SIGMA, rows.LOWER, rows.UPPER]


def _truncated_normal(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """By inversion in logs, on whichever side of zero keeps the precision."""
    from scipy.special import log_ndtr, ndtri_exp

    sign = np.where(lower + upper > 0, -1, 1)
    low, high = np.sort([sign * lower, sign * upper], axis=0)
    top = log_ndtr(high)
    drawn = ndtri_exp(top + np.log1p(rng.random(len(low)) * np.expm1(log_ndtr(low) - top)))
    return sign * np.clip(drawn, low, high)


@kernel
def _draw_from_prior(powers: Records, keys: Ints) -> Floats:
    """Rows of σ, heights and exponents, with a column for each key."""
    power, drawn = powers[0], np.empty((3, len(keys)))
    for lane, key in enumerate(keys):
        sigma = math.tan(uniform(key, 0) * math.atan(power.threshold / power.risk_quantile))
        exponent = math.exp(min(power.delta * normal(key, 1), power.max_log_exponent))
        width = sigma * power.risk_quantile * (1 + math.exp(exponent * power.log_range))
        height = power.threshold - sigma * power.risk_quantile + uniform(key, 1) * width
        drawn[0, lane], drawn[1, lane], drawn[2, lane] = sigma, height, exponent
    return drawn
