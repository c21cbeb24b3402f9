"""The paper's seven curves."""

from abc import abstractmethod
from functools import partial
from typing import ClassVar

import numpy as np

from dose_env.models import Belief
from dose_env.scenarios._base import BaseScenario, OneCurve, Sampler
from dose_env.scenarios._noise import Noise, with_noise
from dose_env.support import Floats, Positive
from dose_env.trial import TrialProtocol


class NamedCurve(BaseScenario):
    """A fixed shape, stretched so that its MTD is `mtd`.

    `mtd` defaults to 60% of the way up the dose range and `sigma` to threshold / 30, which gives
    the paper's 50 and 0.1 under its protocol.
    """

    mtd: Positive | None = None
    sigma: Positive | None = None
    noise: Noise = "normal"

    @staticmethod
    @abstractmethod
    def shape(t: Floats) -> Floats:
        """The paper's h, rising from 0 at the lowest dose (t = 0) to 1 at the MTD (t = 1)."""

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        mtd = self.mtd or protocol.min_dose + 0.6 * protocol.dose_range
        if not protocol.min_dose < mtd <= protocol.max_dose:
            raise ValueError(
                f"the scenario's mtd ({mtd:g}) must lie above min_dose ({protocol.min_dose:g}) "
                f"and no higher than max_dose ({protocol.max_dose:g})"
            )
        sigma = self.sigma or protocol.default_sigma
        mean = partial(self._mean, protocol.min_dose, mtd, protocol.mean_at_mtd(sigma))
        return with_noise(OneCurve(mean, sigma, mtd), self.noise, sigma, prior.protocol)

    def _mean(self, min_dose: float, mtd: float, height: float, dose: Floats) -> Floats:
        return height * self.shape((dose - min_dose) / (mtd - min_dose))


class Linear(NamedCurve):
    name: ClassVar[str] = "linear"

    @staticmethod
    def shape(t: Floats) -> Floats:
        return t


class Piecewise(NamedCurve):
    name: ClassVar[str] = "piecewise"

    @staticmethod
    def shape(t: Floats) -> Floats:
        # The paper gives the knots as doses, on a curve that runs from 5 to its MTD at 50.
        doses, heights = (5, 20, 35, 45, 50, 60, 80), (0, 0.04, 0.08, 0.5, 1, 1.2, 1.25)
        return np.interp(5 + 45 * t, doses, heights)


class Quadratic(NamedCurve):
    name: ClassVar[str] = "quadratic"

    @staticmethod
    def shape(t: Floats) -> Floats:
        return t * t


class Sqrt(NamedCurve):
    name: ClassVar[str] = "sqrt"

    @staticmethod
    def shape(t: Floats) -> Floats:
        return np.sqrt(t)


class Sigmoid(NamedCurve):
    name: ClassVar[str] = "sigmoid"

    @staticmethod
    def shape(t: Floats) -> Floats:
        return (_logistic(t) - _LOGISTIC_START) / _LOGISTIC_RISE


def _logistic(t: Floats) -> Floats:
    """The paper's L, centred on dose 42.5 with scale 8."""
    return 1 / (1 + np.exp((37.5 - 45 * t) / 8))


_LOGISTIC_START, _LOGISTIC_END = _logistic(np.array([0.0, 1.0]))
_LOGISTIC_RISE = _LOGISTIC_END - _LOGISTIC_START


class Exponential(NamedCurve):
    name: ClassVar[str] = "exponential"

    @staticmethod
    def shape(t: Floats) -> Floats:
        # Flat from e^20 on, so that a very low MTD does not overflow the top of the range.
        return np.expm1(np.minimum(2 * t, 20)) / np.expm1(2)


class Logarithmic(NamedCurve):
    name: ClassVar[str] = "logarithmic"

    @staticmethod
    def shape(t: Floats) -> Floats:
        return np.log1p(4 * t) / np.log(5)


PAPER_CURVES = Linear, Piecewise, Quadratic, Sqrt, Sigmoid, Exponential, Logarithmic
