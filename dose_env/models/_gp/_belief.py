"""The settings and the belief of the Gaussian process."""

from functools import cached_property, lru_cache
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from dose_env.models._belief import Belief, Model, over_doses
from dose_env.models._gp._draws import draw_curves, project
from dose_env.models._gp._fit import Fit, fit_cohorts, predict
from dose_env.models._gp._prior import (
    KnotCurves,
    Prior,
    bank,
    covariances,
    deviates,
    draw_by_key,
)
from dose_env.models._noise import prior_scatter
from dose_env.models._sampled import MtdTable, SampledBelief, dose_at, span_of
from dose_env.support import Count, Floats, Ints, Number, Positive, spawn
from dose_env.trial import Curves, TrialProtocol

_Draws = Annotated[Count, Field(ge=16, le=2**15)]
_Length = Annotated[Number, Field(ge=0.02, le=10)]

# The limits on a setting, in thresholds and dose ranges. Past them draws would lose precision.
_LEAST, _MOST = 1e-3, 100
_PRIOR_DRAWS = 2**15
_FEATURE_SPANS = (np.arange(8) + 0.5) / 8


class GaussianProcess(Model):
    """A Matérn 5/2 process about a rising line, through zero at the lowest dose.

    The raw curve explains the responses, and its monotone projection gives the MTD.

    Args:
        slope_mean, slope_sd: The line's slope is normal. By default its SD is the slope that
            reaches the threshold at the top of the dose range, and its mean is three times that.
        amplitude: The SD of the process about the line. By default three times the threshold.
        length_range: The length scale is one of six values, equally likely and evenly spaced in
            the logarithm between these shares of the dose range.
        sigma_reference: σ is below this with prior probability 0.9. By default threshold / 8.
        draws: The curves that are projected for each posterior.
        rollout_draws: The same inside a rollout's path.
    """

    name: ClassVar[str] = "gp"

    slope_mean: Positive | None = None
    slope_sd: Positive | None = None
    amplitude: Positive | None = None
    length_range: tuple[_Length, _Length] = (0.1, 1.0)
    sigma_reference: Positive | None = None
    draws: _Draws = 2048
    rollout_draws: _Draws = 512

    @field_validator("length_range")
    @classmethod
    def _check_range(cls, ends: tuple[float, float]) -> tuple[float, float]:
        if ends[0] > ends[1]:
            raise ValueError(f"must be (low, high), got {ends}")
        return ends

    def prior(self, protocol: TrialProtocol) -> "ProcessBelief":
        return _prior(self, protocol)


@lru_cache(maxsize=16)
def _prior(model: GaussianProcess, protocol: TrialProtocol) -> "ProcessBelief":
    return ProcessBelief(protocol, model)


def _in_units(name: str, value: float | None, unit: float, default: float) -> float:
    if value is None:
        return default
    if not _LEAST * unit <= value <= _MOST * unit:
        raise ValueError(
            f"the GP's {name} must lie between {_LEAST * unit:.3g} and {_MOST * unit:.3g} under "
            f"this protocol, got {value:g}"
        )
    return value / unit


class ProcessBelief(SampledBelief):
    """What concerns the raw curve is exact. What concerns the MTD comes from draws."""

    feature_names = (
        *Belief.feature_names,
        "mtd_at_top",
        "sigma",
        "length_scale",
        *(f"curve_{part}{k}" for part in ("mean", "sd") for k in range(1, 9)),
    )

    def __init__(self, protocol: TrialProtocol, model: GaussianProcess) -> None:
        super().__init__(protocol)
        threshold = self.protocol.threshold
        slope = threshold / protocol.dose_range
        self._model = model
        self._prior = Prior(
            slope_mean=_in_units("slope_mean", model.slope_mean, slope, default=3),
            slope_sd=_in_units("slope_sd", model.slope_sd, slope, default=1),
            amplitude=_in_units("amplitude", model.amplitude, threshold, default=3),
            shortest=model.length_range[0],
            longest=model.length_range[1],
            scatter=prior_scatter(
                _in_units("sigma_reference", model.sigma_reference, threshold, default=1 / 8)
            ),
        )
        self._mtd = self._tabulate(*self._from_prior(spawn(0, _PRIOR_DRAWS)))

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        from scipy.special import ndtr

        fit = self._fit
        means, variances = predict(self._prior, fit, np.array([span_of(self.protocol, dose)]))
        risks = ndtr((means - 1) / np.sqrt(variances + fit.sigmas**2))
        return min((fit.weights * risks).sum(), 1.0)

    def sample(self, size: int, rng: np.random.Generator) -> Curves:
        """Draw new curves. Once there are data, σ falls on the quadrature's nodes."""
        if not len(self._cohorts):
            return self.sample_by_key(rng.integers(2**63, size=size))
        fresh, key = deviates(self._prior, size, rng), int(rng.integers(2**63))
        levels, sigmas = draw_curves(self._prior.slope_mean, self._fit, fresh, size, key)
        return self._curves(levels, sigmas).take(rng.permutation(size))

    def sample_by_key(self, keys: Ints) -> Curves:
        if len(self._cohorts):
            return super().sample_by_key(keys)
        return self._curves(*self._from_prior(keys))

    def features(self) -> Floats:
        fit = self._fit
        sigma = fit.weights.sum(axis=0) @ np.log(30 * fit.sigmas) / 3
        length = fit.weights.sum(axis=1) @ np.log(covariances(self._prior).lengths)
        others = [1 - self._mtd.cdf[-1], sigma, length]
        means, variances = predict(self._prior, fit, _FEATURE_SPANS).reshape(2, 8, -1)
        mean = means @ fit.weights.ravel()
        sd = np.sqrt((variances + (means - mean[:, None]) ** 2) @ fit.weights.ravel())
        return np.concatenate([super().features(), others, np.arcsinh(mean), np.arcsinh(3 * sd)])

    @cached_property
    def _fit(self) -> Fit:
        return fit_cohorts(self._prior, self._cohorts)

    @cached_property
    def _mtd(self) -> MtdTable:
        model, key = self._model, self._key(len(self._cohorts))
        size = model.rollout_draws if self._in_rollout else model.draws
        source = bank(self._prior, max(model.draws, model.rollout_draws))
        return self._tabulate(*draw_curves(self._prior.slope_mean, self._fit, source, size, key))

    @property
    def _log_mass(self) -> float:
        return self._fit.log_mass

    def _forget(self) -> None:
        for name in "_fit", "_mtd":
            vars(self).pop(name, None)

    def _from_prior(self, keys: Ints) -> tuple[Floats, Floats]:
        prior = self._prior
        return draw_by_key(prior.slope_mean, prior.scatter, covariances(prior).roots, keys)

    def _spans(self, levels: np.ndarray, sigmas: Floats) -> Floats:
        return project(levels, (1 - sigmas * self.protocol.risk_quantile).astype(levels.dtype))

    def _tabulate(self, levels: np.ndarray, sigmas: Floats) -> MtdTable:
        return MtdTable.of(self.protocol, self._spans(levels, sigmas), np.ones(len(sigmas)))

    def _curves(self, levels: np.ndarray, sigmas: Floats) -> KnotCurves:
        protocol = self.protocol
        return KnotCurves(
            mtd=dose_at(protocol, self._spans(levels, sigmas)),
            sigma=protocol.threshold * sigmas,
            levels=protocol.threshold * np.array(levels.T[: len(sigmas)], np.float64, order="C"),
            min_dose=protocol.min_dose,
            dose_range=protocol.dose_range,
        )
