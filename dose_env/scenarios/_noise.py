"""Noise that is not normal, for the named and the random curves.

A curve stays the mean, and σ stays the SD. The curve is scaled so that the MTD stays where it was.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from dose_env.scenarios._base import Sampler
from dose_env.support import Floats, Ints, Records
from dose_env.trial import Cohort, CompositeCurves, Curves, TrialProtocol, treat_by_patient

Noise: TypeAlias = Literal["normal", "heavy", "skewed", "growing"]

# The log SD of the skewed noise, which gives it a skewness of 2.3.
_SKEW = 0.6
# The growing noise is in proportion to the mean, plus this share of the threshold.
_OFFSET = 0.25


def _heavy(mean: Any, sigma: Any, z: Any, threshold: float) -> Floats:
    """Student's t with 3 degrees of freedom, by its nearer tail so that it keeps its precision."""
    from scipy.special import ndtr, stdtrit

    t = -np.sign(z) * stdtrit(3, ndtr(-np.minimum(abs(z), 10)))
    return mean + sigma * t / math.sqrt(3)


def _skewed(mean: Any, sigma: Any, z: Any, threshold: float) -> Floats:
    return mean + sigma * _log_normal(_SKEW, z) / math.sqrt(math.expm1(_SKEW**2))


def _growing(mean: Any, sigma: Any, z: Any, threshold: float) -> Floats:
    """The SD is σ where the mean is at the threshold, and a fifth of that at the baseline."""
    offset = _OFFSET * threshold
    spread = np.sqrt(np.log1p((sigma / (threshold + offset)) ** 2))
    return mean + (mean + offset) * _log_normal(spread, z)


def _log_normal(spread: Any, z: Any) -> Floats:
    """A log-normal value of mean one, less one."""
    return np.expm1(np.minimum(spread * z, 20) - spread**2 / 2)


_NOISES = {"heavy": _heavy, "skewed": _skewed, "growing": _growing}


@dataclass(frozen=True, eq=False)
class _Renoised(CompositeCurves):
    """Its one part holds the curves that go with normal noise."""

    stretch: Floats
    noise: Noise
    threshold: float

    def mean(self, dose: Any) -> Floats:
        return self.stretch * self.parts[0].mean(dose)

    def toxicity_at(self, dose: Any, z: Any) -> Floats:
        return _NOISES[self.noise](self.mean(dose), self.sigma, z, self.threshold)

    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        treat_by_patient(self, cohorts, noise, responses)


def with_noise(sampler: Sampler, noise: Noise, most_sigma: float, plain: TrialProtocol) -> Sampler:
    """`sampler`, whose curves rise from zero and have normal noise, with another noise."""
    if noise == "normal":
        return sampler
    if _mean_at_mtd(noise, np.array(most_sigma), plain) <= 0:
        raise ValueError(
            f"sigma={most_sigma:g} is too large for {noise} noise: the response at the baseline "
            f"already exceeds target_risk"
        )
    return partial(_draw, sampler, noise, plain)


def _draw(sampler: Sampler, noise: Noise, plain: TrialProtocol, keys: Ints) -> Curves:
    normal = sampler(keys)
    height = plain.threshold - normal.sigma * plain.risk_quantile
    stretch = _mean_at_mtd(noise, normal.sigma, plain) / height
    return _Renoised(normal.mtd, normal.sigma, (normal,), stretch, noise, plain.threshold)


def _mean_at_mtd(noise: Noise, sigma: Floats, plain: TrialProtocol) -> Floats:
    """Each noise is linear in the mean, so two points give where it meets the threshold."""
    threshold = plain.threshold
    low, high = (_NOISES[noise](m, sigma, plain.risk_quantile, threshold) for m in (0, threshold))
    return threshold * (threshold - low) / (high - low)
