"""The settings and the belief of 2PLD and 3PND."""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dose_env.models._batch import BeliefBatch, CompiledBelief
from dose_env.models._belief import Model, check_cohort, over_doses, over_probabilities
from dose_env.models._power import _nodes as rows
from dose_env.models._power import _queries as queries
from dose_env.models._power._curves import PowerCurves, draw_from_prior
from dose_env.models._power._exponent import find_nodes
from dose_env.models._power._lanes import (
    errors_of_lanes,
    risks_of_lanes,
    update_lanes,
    write_cohort,
)
from dose_env.models._power._predictive import log_predictive
from dose_env.support import Bools, Count, Floats, Ints, Positive, Records
from dose_env.trial import Cohort, TrialProtocol, error_floor, join_curves, summarise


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


class PowerBelief(CompiledBelief):
    """With `n`, the first three features are 2PLD's four sufficient statistics."""

    feature_names: ClassVar[tuple[str, ...]] = (
        "line_fit",
        "line_information",
        "line_misfit",
        "sigma",
    )

    def __init__(self, protocol: TrialProtocol, model: TwoPLD, delta: float) -> None:
        super().__init__(protocol)
        protocol = self.protocol
        log_range = math.log(protocol.dose_range / model.dose_unit)
        self._powers = rows.Power.one(
            min_dose=protocol.min_dose,
            dose_range=protocol.dose_range,
            error_floor=error_floor(protocol),
            log_range=log_range,
            response_unit=model.response_unit,
            threshold=protocol.threshold / model.response_unit,
            risk_quantile=protocol.risk_quantile,
            alpha=protocol.alpha,
            delta=delta,
            # So that L^2ν is within a double's range.
            max_log_exponent=math.log(200 / max(abs(log_range), 2)),
            tolerance=1e-4**model.effort,
        )
        self._order = model.effort * (28 if delta else 72)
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
            return self.sample_by_key(rng.integers(2**63, size=size))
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

    def log_predictive(self, dose: float, responses: ArrayLike) -> float:
        seen = check_cohort(self.protocol, dose, responses)
        moments = summarise(seen[None], 0, 0, len(seen))
        return log_predictive(self._powers[0], self._nodes, float(dose), len(seen), *moments)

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
        return rows.make_workspace(self._order, rows.MAX_BLOCKS if self._powers["delta"] else 1)

    def _with(self, data: Floats, summary: Floats | None = None) -> Self:
        belief = object.__new__(type(self))
        belief.protocol, belief._powers, belief._order = self.protocol, self._powers, self._order
        belief._data = data
        if summary is not None:
            belief._summary = summary
        return belief

    def as_batch(self, lanes: int) -> "PowerBatch":
        return PowerBatch(self, lanes)

    def sample_by_key(self, keys: Ints) -> PowerCurves:
        """The prior's draws are compiled, by the paper's exact coordinates."""
        if self._data.size:
            return join_curves([self.sample(1, np.random.default_rng(key)) for key in keys])
        return self._curves(*draw_from_prior(self._powers, keys))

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


class PowerBatch(BeliefBatch):
    def __init__(self, start: PowerBelief, lanes: int) -> None:
        self._start, self._powers, self._work = start, start._powers, start._workspace()
        known = start._data.shape[1]
        # A history's cohorts may be of one patient each.
        self._data = np.zeros((lanes, 4, known + start.protocol.patients))
        self._data[:, :, :known] = start._data
        self._cohorts = np.full(lanes, known)
        self._descriptions = np.repeat(start._summary[1:, None], lanes, axis=1)
        self.quantile = np.full(lanes, start._summary[0])

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        self._work = self._start._workspace()

    def __getitem__(self, lane: int) -> PowerBelief:
        summary = np.append(self.quantile[lane], self._descriptions[:, lane])
        return self._start._with(self._data[lane, :, : self._cohorts[lane]].copy(), summary)

    def restart(self, lanes: Ints, seeds: Ints) -> None:
        self.resume(lanes, seeds, self._start)

    def resume(self, lanes: Ints, seeds: Ints, belief: PowerBelief) -> None:
        self._cohorts[lanes] = known = belief._data.shape[1]
        if known:
            self._data[lanes, :, :known] = belief._data
        self._descriptions[:, lanes] = belief._summary[1:, None]
        self.quantile[lanes] = belief._summary[0]

    def update(self, cohorts: Records[Cohort], responses: Floats) -> None:
        arrays = self._data, self._cohorts, self.quantile, self._descriptions
        update_lanes(self._powers, cohorts, *arrays, *self._work)

    def risks(self, cohorts: Records[Cohort]) -> Floats:
        return risks_of_lanes(self._powers, cohorts, self._data, self._cohorts, self._work)

    def expected_errors(self, doses: Floats, wanted: Bools) -> Floats:
        return errors_of_lanes(self._powers, doses, wanted, self._data, self._cohorts, self._work)

    def describe(self) -> Floats:
        return self._descriptions


_BOUNDED = [rows.SIGMA, rows.LOWER, rows.UPPER]


def _truncated_normal(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """By inversion in logs, on whichever side of zero keeps the precision."""
    from scipy.special import log_ndtr, ndtri_exp

    sign = np.where(lower + upper > 0, -1, 1)
    low, high = np.sort([sign * lower, sign * upper], axis=0)
    top = log_ndtr(high)
    drawn = ndtri_exp(top + np.log1p(rng.random(len(low)) * np.expm1(log_ndtr(low) - top)))
    return sign * np.clip(drawn, low, high)
