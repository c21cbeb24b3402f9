"""1PLD: a line through zero at the lowest dose, with a normal slope and known noise."""

import copy
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dose_env.models import _one_pld_kernels as kernels
from dose_env.models._batch import BeliefBatch, CompiledBelief
from dose_env.models._belief import Model, check_cohort, over_doses, over_probabilities
from dose_env.support import Bools, Floats, Ints, Number, Positive, Records
from dose_env.trial import (
    Cohort,
    CompiledCurves,
    TrialProtocol,
    error_floor,
    on_toxicity_scale,
    summarise,
)


class OnePLD(Model):
    """The one-parameter linear dose finder of Eichhorn and Zacks (1973).

    A response is slope × (dose − min_dose) plus normal noise of known `sigma`, and the slope is
    normal a priori. By default `slope_mean` is threshold / dose range, `slope_sd` is half of
    that and `sigma` is threshold / 30, which gives the paper's values under its protocol.
    """

    name: ClassVar[str] = "1pld"

    slope_mean: Number | None = None
    slope_sd: Positive | None = None
    sigma: Positive | None = None

    def prior(self, protocol: TrialProtocol) -> "OnePLDBelief":
        protocol = on_toxicity_scale(protocol)
        typical_slope = protocol.threshold / protocol.dose_range
        return OnePLDBelief(
            protocol,
            slope_mean=typical_slope if self.slope_mean is None else self.slope_mean,
            slope_sd=self.slope_sd or typical_slope / 2,
            sigma=self.sigma or protocol.default_sigma,
        )


@dataclass(frozen=True, eq=False)
class Lines(CompiledCurves):
    slope: Floats
    min_dose: float

    def mean(self, dose: Any) -> Floats:
        return self.slope * (dose - self.min_dose)

    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        kernels.respond_lanes(cohorts, self.slope, self.min_dose, self.sigma, noise, responses)


class OnePLDBelief(CompiledBelief):
    """A normal posterior for the slope: the paper's μₙ is `slope_mean` and Pₙ `slope_precision`."""

    feature_names = ("slope_mean", "slope_precision")

    def __init__(
        self, protocol: TrialProtocol, *, slope_mean: float, slope_sd: float, sigma: float
    ) -> None:
        super().__init__(protocol)
        self._mean, self._precision = float(slope_mean), float(slope_sd**-2)
        self.lines = kernels.Line.one(
            min_dose=protocol.min_dose,
            max_dose=protocol.max_dose,
            threshold=protocol.threshold,
            error_floor=error_floor(protocol),
            sigma=sigma,
            mean_at_mtd=protocol.mean_at_mtd(sigma),
            alpha_score=-NormalDist().inv_cdf(protocol.alpha),
            prior_mean=self.slope_mean,
            prior_precision=self.slope_precision,
        )

    def __repr__(self) -> str:
        return f"OnePLDBelief(slope_mean={self.slope_mean:.6g}, slope_sd={self.slope_sd:.6g})"

    @property
    def slope(self) -> tuple[float, float]:
        """The slope's mean and precision, as kernels take them."""
        return self._mean, self._precision

    @property
    def slope_mean(self) -> float:
        return self._mean

    @property
    def slope_precision(self) -> float:
        return self._precision

    @property
    def slope_sd(self) -> float:
        return 1 / math.sqrt(self.slope_precision)

    @over_probabilities
    def mtd_quantile(self, u: float) -> float:
        if u in (0, 1):
            return self.protocol.max_dose if u else self.protocol.min_dose
        slope = self.slope_mean - self.slope_sd * NormalDist().inv_cdf(u)
        return kernels.mtd_of(self.lines[0], slope)

    @over_doses
    def mtd_cdf(self, dose: float) -> float:
        return 1.0 if dose == self.protocol.max_dose else self.overdose_probability(dose)

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        return kernels.dlt_probability(self.lines[0], *self.slope, dose)

    @over_doses
    def overdose_probability(self, dose: float) -> float:
        return kernels.overdose_probability(self.lines[0], *self.slope, dose)

    excess_risk_probability = overdose_probability

    @over_doses
    def expected_error(self, dose: float) -> float:
        return kernels.expected_error(self.lines[0], *self.slope, dose)

    def sample(self, size: int, rng: np.random.Generator) -> Lines:
        return self.sample_by_key(rng.integers(2**63, size=size))

    def update(self, dose: float, responses: ArrayLike) -> Self:
        seen = check_cohort(self.protocol, dose, responses)
        mean, _ = summarise(seen[None], 0, 0, len(seen))
        slope = kernels.updated(self.lines[0], *self.slope, float(dose), len(seen), mean)
        return self.with_slope(*slope)

    def features(self) -> Floats:
        return self.as_batch(1).describe()[1:, 0]

    def with_slope(self, mean: float, precision: float) -> Self:
        belief = copy.copy(self)
        belief._mean, belief._precision = mean, precision
        return belief

    def as_batch(self, lanes: int) -> "OnePLDBatch":
        return OnePLDBatch(self, lanes)

    def sample_by_key(self, keys: Ints) -> Lines:
        mtd, sigma, slope = kernels.draw_lanes(self.lines, *self.slope, keys)
        return Lines(mtd, sigma, slope, self.protocol.min_dose)


class OnePLDBatch(BeliefBatch):
    def __init__(self, start: OnePLDBelief, lanes: int) -> None:
        self._start = start
        self._description = np.empty((1 + len(start.feature_names), lanes))
        self.lines = start.lines.copy()
        self.means = np.full(lanes, start.slope_mean)
        self.precisions = np.full(lanes, start.slope_precision)
        self.quantile = np.full(lanes, kernels.alpha_quantile(start.lines[0], *start.slope))

    def __getitem__(self, lane: int) -> OnePLDBelief:
        return self._start.with_slope(self.means.item(lane), self.precisions.item(lane))

    def restart(self, lanes: Ints, seeds: Ints) -> None:
        kernels.set_lanes(
            self.lines, lanes, *self._start.slope, self.means, self.precisions, self.quantile
        )

    def resume(self, lanes: Ints, seeds: Ints, belief: OnePLDBelief) -> None:
        kernels.set_lanes(
            self.lines, lanes, *belief.slope, self.means, self.precisions, self.quantile
        )

    def update(self, cohorts: Records[Cohort], responses: Floats) -> None:
        kernels.update_lanes(self.lines, cohorts, self.means, self.precisions, self.quantile)

    def risks(self, cohorts: Records[Cohort]) -> Floats:
        return kernels.risks_of_lanes(self.lines, cohorts, self.means, self.precisions)

    def expected_errors(self, doses: Floats, wanted: Bools) -> Floats:
        return kernels.errors_of_lanes(self.lines, doses, wanted, self.means, self.precisions)

    def describe(self) -> Floats:
        kernels.describe_lanes(self.lines, self.means, self.precisions, self._description)
        return self._description
