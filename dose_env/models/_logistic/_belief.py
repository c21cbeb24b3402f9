"""The "logistic" model: Babb's, for binary outcomes."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from dose_env.models._batch import BeliefList, CompiledBelief
from dose_env.models._belief import Model, check_cohort, over_doses, over_probabilities
from dose_env.models._logistic._posterior import BabbGrid, BetaShapes, Marginal, babb_grid
from dose_env.models._logistic._quadrature import logit
from dose_env.support import Floats, Ints, Records
from dose_env.trial import Cohort, Curves, TrialProtocol, on_toxicity_scale, relative_errors

#: A dose, its patients and its DLTs, for each dose given, in rising order.
Tally = tuple[tuple[float, int, int], ...]

# The median, then the quantiles that are a belief's features.
_DESCRIBED = 0.5, 0.25, 0.75, 0.95
_ERROR_CELLS = np.linspace(0, 1, 2049) ** 2
_REMEMBERED = 2**16


class Logistic(Model):
    """The model of Babb, Rogatko and Zacks (1998): the risk of a DLT is logistic in dose.

    It is ρ₀ at `min_dose`, and the protocol's `target_risk` at the MTD.

    Args:
        mtd_prior: The beta distribution of the MTD over the dose range. Uniform by default.
        rho_prior: The beta distribution of ρ₀, from zero to the target. Uniform by default.
    """

    name: ClassVar[str] = "logistic"
    outcome: ClassVar[str] = "binary"

    mtd_prior: BetaShapes = (1.0, 1.0)
    rho_prior: BetaShapes = (1.0, 1.0)

    def prior(self, protocol: TrialProtocol) -> "LogisticBelief":
        protocol = on_toxicity_scale(protocol)
        grid = babb_grid(protocol.target_risk, self.mtd_prior, self.rho_prior, protocol.patients)
        return _prior(protocol, grid)


@dataclass(frozen=True, eq=False)
class LogisticCurves(Curves):
    """The mean is that of a normal toxicity which has the logistic curve's risk."""

    intercept: Floats
    slope: Floats
    min_dose: float
    threshold: float

    def mean(self, dose: Any) -> Floats:
        from scipy.special import log_expit, ndtri_exp

        odds = self.intercept + self.slope * (dose - self.min_dose)
        return self.threshold + self.sigma * np.copysign(ndtri_exp(log_expit(-abs(odds))), odds)


class LogisticBelief(CompiledBelief):
    """Binary outcomes make many trials alike, and those share one belief.

    At levels it holds only its tally, and is remembered, so most updates are look-ups. Elsewhere
    a tally grows with the trial, so it holds its log density, and an update adds one cohort.
    """

    def __init__(self, protocol: TrialProtocol, grid: BabbGrid, seen: Tally | Floats) -> None:
        self.protocol, self._grid, self._seen = protocol, grid, seen
        shares = self.marginal().quantiles(np.array([protocol.alpha, *_DESCRIBED]))
        #: The MTD's α-quantile and median, and then the features.
        self.summary = (*map(self._dose, shares[:2].tolist()), *shares[2:].tolist())

    def __repr__(self) -> str:
        return f"LogisticBelief(mtd_median={self.mtd_quantile(0.5):.6g})"

    @over_probabilities
    def mtd_quantile(self, u: float) -> float:
        return self._dose(self._marginal.quantiles(np.array([u])).item())

    @over_doses
    def mtd_cdf(self, dose: float) -> float:
        return self._marginal.cdf(np.array([self._share(dose)])).item()

    # The MTD has no point masses, and the risk rises strictly.
    overdose_probability = excess_risk_probability = mtd_cdf

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        """The share of the posterior's mass that one more DLT would leave."""
        log_density = self._log_density()
        self._grid.add(log_density, self._share(dose), 1, 1)
        return min(np.exp(self._grid.marginal(log_density).log_mass - self._marginal.log_mass), 1)

    @over_doses
    def expected_error(self, dose: float) -> float:
        shares = (_ERROR_CELLS[1:] + _ERROR_CELLS[:-1]) / 2
        mtds = self.protocol.min_dose + self.protocol.dose_range * shares
        masses = np.diff(self._marginal.cdf(_ERROR_CELLS))
        return float(masses @ relative_errors(self.protocol, dose, mtds))

    def sample(self, size: int, rng: np.random.Generator) -> LogisticCurves:
        return self.sample_by_key(rng.integers(2**63, size=size))

    def sample_by_key(self, keys: Ints) -> LogisticCurves:
        protocol, target = self.protocol, self.protocol.target_risk
        shares, rhos = self._grid.draw(self._log_density(), keys)
        spans, intercepts = shares * protocol.dose_range, logit(target * rhos)
        return LogisticCurves(
            mtd=protocol.min_dose + spans,
            sigma=np.full(len(keys), protocol.default_sigma),
            intercept=intercepts,
            slope=(logit(target) - intercepts) / spans,
            min_dose=protocol.min_dose,
            threshold=protocol.threshold,
        )

    def update(self, dose: float, responses: ArrayLike) -> Self:
        seen = check_cohort(self.protocol, dose, responses)
        return cast(Self, self.after(float(dose), len(seen), int(seen.sum())))

    def after(self, dose: float, patients: int, dlts: int) -> "LogisticBelief":
        """`update`, from a cohort's counts."""
        if not patients:
            return self
        if isinstance(self._seen, tuple):
            return _of_tally(self.protocol, self._grid, _added(self._seen, dose, patients, dlts))
        log_density = self._log_density()
        self._grid.add(log_density, self._share(dose), patients, dlts)
        return LogisticBelief(self.protocol, self._grid, log_density)

    def features(self) -> Floats:
        return np.array(self.summary[2:])

    def mtd_atoms(self) -> Floats:
        return np.empty(0)

    def as_batch(self, lanes: int) -> "LogisticBatch":
        return LogisticBatch(self, lanes)

    @property
    def _marginal(self) -> Marginal:
        return _marginal_of(self)

    def marginal(self) -> Marginal:
        return self._grid.marginal(self._log_density())

    def _log_density(self) -> Floats:
        """A new array."""
        if not isinstance(self._seen, tuple):
            return self._seen.copy()
        log_density = self._grid.log_prior.copy()
        for dose, patients, dlts in self._seen:
            self._grid.add(log_density, self._share(dose), patients, dlts)
        return log_density

    def _share(self, dose: float) -> float:
        return (dose - self.protocol.min_dose) / self.protocol.dose_range

    def _dose(self, share: float) -> float:
        protocol = self.protocol
        return min(protocol.min_dose + share * protocol.dose_range, protocol.max_dose)


class LogisticBatch(BeliefList):
    """Lanes that are alike are updated once."""

    def update(self, cohorts: Records[Cohort], responses: Floats) -> None:
        at_levels = self._start.protocol.dose_levels is not None
        after = _after if at_levels else cache(LogisticBelief.after)
        counts = (cohorts[name].tolist() for name in ("dose", "patients", "dlts"))
        beliefs = list(map(after, self._beliefs, *counts))
        self._beliefs, self.quantile = [*beliefs], np.array([each.summary[0] for each in beliefs])

    def describe(self) -> Floats:
        summaries = [cast(LogisticBelief, each).summary[1:] for each in self._beliefs]
        return np.array(np.transpose(summaries), order="C")


def _added(tally: Tally, dose: float, patients: int, dlts: int) -> Tally:
    for given, earlier, toxic in tally:
        if given == dose:
            patients, dlts = patients + earlier, dlts + toxic
    return tuple(sorted([*(row for row in tally if row[0] != dose), (dose, patients, dlts)]))


def _prior(protocol: TrialProtocol, grid: BabbGrid) -> LogisticBelief:
    if protocol.dose_levels:
        return _of_tally(protocol, grid, ())
    return LogisticBelief(protocol, grid, grid.log_prior)


_of_tally = lru_cache(_REMEMBERED)(LogisticBelief)
_marginal_of = lru_cache(64)(LogisticBelief.marginal)
_after = lru_cache(_REMEMBERED)(LogisticBelief.after)
