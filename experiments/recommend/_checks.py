"""Whether a history could have come from its model. Each check gives a p-value.

Standardise the residuals by one draw from the posterior. If the model is right they are standard
normal, so each statistic has a known law (Johnson, 2007). Its p-value, averaged over draws, is the
posterior predictive one, and is below α with probability at most 2α (Meng, 1994). This asks a
belief only for `sample` and `dlt_probability`, so it serves any model.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dose_env.engine import Design, TrialState, design_of
from dose_env.experiments.recommend._sample import Sample
from dose_env.support import Floats
from dose_env.trial import Curves

# A check fails below this. There are eight, and they overlap, so together they stay under 0.05.
LEVEL = 0.005

_PRIOR_DRAWS, _POSTERIOR_DRAWS = 4000, 400


@lru_cache(maxsize=8)
def prior_curves(design: Design) -> Curves:
    return design.prior.sample(_PRIOR_DRAWS, np.random.default_rng(0))


def known_sigma(design: Design) -> float | None:
    """The noise's SD, if the model takes it as known."""
    sigma = prior_curves(design).sigma
    return float(sigma[0]) if np.ptp(sigma) == 0 else None


@dataclass(frozen=True, eq=False)
class Checks:
    """The checks of one state, which has at least one patient."""

    state: TrialState
    sample: Sample

    @cached_property
    def curves(self) -> Curves:
        return self.state.belief.sample(_POSTERIOR_DRAWS, self.state.rng())

    @cached_property
    def fitted(self) -> Floats:
        """Each posterior draw's mean toxicity at each dose."""
        return np.stack([self.curves.mean(dose) for dose in self.sample.doses], axis=1)

    @cached_property
    def risks(self) -> Floats:
        return np.array([self.state.belief.dlt_probability(dose) for dose in self.sample.doses])

    @cached_property
    def residuals(self) -> Floats:
        """Of shape (draws, patients), in each draw's own σ."""
        misses = self.sample.toxicities - self.fitted[:, self.sample.group]
        return misses / self.curves.sigma[:, None]

    def scatter(self) -> float:
        """Patients on one dose differ by more than the prior lets them, whatever the curve."""
        from scipy.special import chdtrc

        pooled, sigma = self.sample.pooled, prior_curves(design_of(self.state)).sigma
        if not pooled.degrees:
            return 1.0
        return chdtrc(pooled.degrees, pooled.degrees * (pooled.sd / sigma) ** 2).mean()

    def size(self) -> float:
        """The residuals are too large as a whole."""
        return _too_large(self.residuals)

    def top(self) -> float:
        """They are too large at the highest doses, where the next one will be."""
        group = self.sample.group
        return _too_large(self.residuals[:, group >= np.sort(group)[2 * len(group) // 3]])

    def outlier(self) -> float:
        """One patient is too far from the curve."""
        from scipy.special import ndtr

        tail = 2 * ndtr(-abs(self.residuals).max(axis=1))
        return (1 - (1 - tail) ** len(self.sample)).mean()

    def trend(self) -> float:
        """The residuals have a level, a slope or a bend."""
        return self._stands_out(self.residuals @ self.sample.trends)

    def means(self) -> float:
        """The doses' mean responses miss the curve, in any pattern."""
        misses = (self.sample.means - self.fitted) / self.curves.sigma[:, None]
        return self._stands_out(misses * np.sqrt(self.sample.counts))

    def fall(self) -> float:
        """Toxicity falls with the dose, and more steeply than the prior lets it."""
        from scipy.special import ndtr

        sample, prior = self.sample, prior_curves(design_of(self.state))
        if len(sample.doses) < 2:
            return 1.0
        centred = sample.doses - np.average(sample.doses, weights=sample.counts)
        weights = sample.counts * centred / np.sqrt(sample.counts @ centred**2)
        seen = weights @ sample.means
        if seen >= 0:
            return 1.0
        expected = sum(w * prior.mean(dose) for w, dose in zip(weights, sample.doses, strict=True))
        return ndtr((seen - expected) / prior.sigma).mean()

    def dlts(self) -> Floats:
        """For each dose, its DLTs are too many or too few for the risk that the model gives it."""
        from scipy.special import bdtr, bdtrc

        counts, dlts, risks = self.sample.counts, self.sample.dlt_counts, self.risks.clip(0, 1)
        tails = np.minimum(bdtrc(dlts - 1, counts, risks), bdtr(dlts, counts, risks))
        return np.minimum(tails * len(counts), 1)

    def dlts_fall(self) -> float:
        """The DLTs are at lower doses than chance would put them, if the risk were flat."""
        from scipy.stats import hypergeom

        treated, toxic = self.sample.counts.cumsum(), self.sample.dlt_counts.cumsum()
        if len(treated) < 2:
            return 1.0
        # Fisher's exact test, of the doses up to each one against those above it.
        tails = hypergeom.sf(toxic[:-1] - 1, treated[-1], toxic[-1], treated[:-1])
        return min(tails.min() * len(tails), 1.0)

    def _stands_out(self, parts: Floats) -> float:
        """Whether some orthonormal parts of the residuals are large beside the noise."""
        from scipy.special import fdtrc

        degrees = len(self.sample) - parts.shape[1]
        if known_sigma(design_of(self.state)) or not degrees or not self.sample.rounding:
            return _too_large(parts)
        # A model that learns σ passes a misfit off as noise. The rest of the residuals shows it up.
        explained = (parts**2).sum(axis=1)
        rest = ((self.residuals**2).sum(axis=1) - explained) / degrees
        rest = np.maximum(rest, (self.sample.rounding / self.curves.sigma) ** 2)
        return fdtrc(parts.shape[1], degrees, explained / parts.shape[1] / rest).mean()


def _too_large(normals: Floats) -> float:
    from scipy.special import chdtrc

    return chdtrc(normals.shape[1], (normals**2).sum(axis=1)).mean()
