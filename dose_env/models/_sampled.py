"""What the GP and the ideal model share: a table of cohorts, and an MTD known through draws."""

import copy
import math
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dose_env.models._belief import Belief, check_cohort, over_doses, over_probabilities
from dose_env.support import SQRT_2PI, Floats, Record, Records, kernel, subkey
from dose_env.trial import TrialProtocol, relative_errors, summarise

_BINS = 1024


class Seen(Record):
    """A cohort, with no units: responses are in thresholds."""

    span: float  # its dose's share of the way up the range
    patients: float
    mean_response: float
    scatter: float  # the sum of squares about that mean


def span_of(protocol: TrialProtocol, dose: Any) -> Any:
    return (dose - protocol.min_dose) / protocol.dose_range


def dose_at(protocol: TrialProtocol, span: Any) -> Any:
    """Exact at both ends of the range."""
    return (1 - span) * protocol.min_dose + span * protocol.max_dose


class MtdTable(NamedTuple):
    """The MTD's CDF, which is linear between `doses`. Any mass left out is on the range's ends."""

    doses: Floats
    cdf: Floats

    @classmethod
    def of(cls, protocol: TrialProtocol, spans: Floats, weights: Floats) -> "MtdTable":
        edges, cdf = _histogram(spans, weights)
        return cls(dose_at(protocol, edges), cdf)


@kernel
def _histogram(spans: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Bins over the draws that are inside the range, so that a narrow posterior keeps its shape."""
    low, high = 1 - 1e-9, 0.0
    for span in spans:
        if 0 < span < 1:
            low, high = min(low, span), max(high, span)
    high = max(high, low + 1e-9)
    masses, per_span = np.zeros(_BINS + 2), _BINS / (high - low)
    for draw, span in enumerate(spans):
        slot = 1 + min(int((span - low) * per_span), _BINS - 1)
        masses[0 if span <= 0 else _BINS + 1 if span >= 1 else slot] += weights[draw]
    running = masses.cumsum()
    return np.linspace(low, high, _BINS + 1), running[:-1] / running[-1]


class SampledBelief(Belief):
    """A posterior that is fixed by its cohorts and its seed, and is worked out on first use."""

    def __init__(self, protocol: TrialProtocol) -> None:
        super().__init__(protocol)
        self._cohorts = Seen.zeros(0)
        self._seed, self._in_rollout = 0, False

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mtd_median={self.mtd_quantile(0.5):.6g})"

    @property
    def log_evidence(self) -> float:
        """The log density of all the responses so far, up to a constant of the model."""
        unit = math.log(SQRT_2PI * self.protocol.threshold)
        return self._log_mass - self._cohorts["patients"].sum().item() * unit

    @property
    @abstractmethod
    def _log_mass(self) -> float:
        """The same in thresholds, and less the constant of each patient's normal density."""

    @property
    @abstractmethod
    def _mtd(self) -> MtdTable: ...

    @abstractmethod
    def _forget(self) -> None:
        """Drop what was worked out before the last of `_cohorts` came."""

    @over_probabilities
    def mtd_quantile(self, u: float) -> float:
        doses, cdf = self._mtd
        end = cdf.searchsorted(u)
        if end in (0, len(cdf)):
            return self.protocol.max_dose if end else self.protocol.min_dose
        share = (u - cdf[end - 1]) / (cdf[end] - cdf[end - 1])
        return min(doses[end - 1] + share * (doses[end] - doses[end - 1]), doses[end])

    @over_doses
    def mtd_cdf(self, dose: float) -> float:
        return 1.0 if dose == self.protocol.max_dose else np.interp(dose, *self._mtd)

    @over_doses
    def overdose_probability(self, dose: float) -> float:
        return 0.0 if dose == self.protocol.min_dose else np.interp(dose, *self._mtd)

    @over_doses
    def excess_risk_probability(self, dose: float) -> float:
        return np.interp(dose, *self._mtd)

    @over_doses
    def expected_error(self, dose: float) -> float:
        doses, cdf = self._mtd
        middles = (doses[1:] + doses[:-1]) / 2
        mtds = np.concatenate([[self.protocol.min_dose], middles, [self.protocol.max_dose]])
        return float(np.diff(cdf, prepend=0, append=1) @ relative_errors(self.protocol, dose, mtds))

    def update(self, dose: float, responses: ArrayLike) -> Self:
        belief = copy.copy(self)
        belief._cohorts = Seen.zeros(len(self._cohorts) + 1)
        belief._cohorts[:-1], belief._cohorts[-1] = self._cohorts, self._seen(dose, responses)[0]
        belief._forget()
        return belief

    def log_predictive(self, dose: float, responses: ArrayLike) -> float:
        return self.update(dose, responses).log_evidence - self.log_evidence

    def seeded(self, seed: int) -> Self:
        return self._but(_seed=seed)

    def for_rollout(self) -> Self:
        return self._but(_in_rollout=True)

    def _but(self, **changes: Any) -> Self:
        """This very posterior, with settings for its later updates."""
        _ = self._mtd
        belief = copy.copy(self)
        vars(belief).update(changes)
        return belief

    def _seen(self, dose: float, responses: ArrayLike) -> Records[Seen]:
        scaled = check_cohort(self.protocol, dose, responses) / self.protocol.threshold
        mean, scatter = summarise(scaled[None], 0, 0, len(scaled))
        span = span_of(self.protocol, dose)
        return Seen.one(span=span, patients=len(scaled), mean_response=mean, scatter=scatter)

    def _key(self, cohorts: int) -> int:
        """The stream for the posterior after this many cohorts."""
        return subkey(self._seed, cohorts)
