"""A new monotone curve, MTD and noise level for every trial."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from dose_env.models import Belief
from dose_env.scenarios._base import BaseScenario, Sampler
from dose_env.support import Floats, Ints, Positive, kernel, uniform
from dose_env.trial import Curves, TrialProtocol

_Share = Annotated[Positive, Field(le=1)]

POWER, EXPONENTIAL, LOGISTIC, KINKED, TERRACED = range(5)
_SEGMENTS = 5
_SHAPE_SIZE = 1 + 2 * _SEGMENTS  # the family, then its parameters
_CEILING = 10.0  # every shape is flat from this multiple of its height at the MTD


class RandomCurve(BaseScenario):
    """A shape from a broad family, with a uniform MTD and a log-uniform noise level.

    `mtd_range` is in shares of the dose range, and `sigma_range` in shares of the threshold.
    With t = 0 at the lowest dose and 1 at the MTD, five families are equally likely:

    | Family | Shape, before scaling | Parameters |
    |---|---|---|
    | Power | t^p | p log-uniform on (1/3, 3.5) |
    | Exponential | (e^kt − 1) / k | k uniform on (−3, 4) |
    | S-shaped | logistic((t − c) / w) | c uniform on (0.4, 1.3); w log-uniform on (0.08, 0.4) |
    | Kinked | Five straight segments | Lengths uniform on (0.1, 0.5); slopes log-uniform, 1 to 20 |
    | Terraced | The same | A segment is flat with probability 1/2, unless it holds the MTD |
    """

    name: ClassVar[str] = "random"

    mtd_range: tuple[_Share, _Share] = (0.1, 0.9)
    sigma_range: tuple[Positive, Positive] = (1 / 60, 1 / 10)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, (low, high) in self:
            if low > high:
                raise ValueError(f"{name} must be (low, high), got ({low:g}, {high:g})")
        return self

    def sampler(self, prior: Belief) -> Sampler:
        prior.protocol.mean_at_mtd(self.sigma_range[1] * prior.protocol.threshold)
        return partial(self._draw, prior.protocol)

    def _draw(self, protocol: TrialProtocol, keys: Ints) -> Curves:
        shares, noise, shapes = _draw_lanes(keys, *self.mtd_range, *self.sigma_range)
        sigma = noise * protocol.threshold
        return _RandomCurves(
            mtd=protocol.min_dose + shares * protocol.dose_range,
            sigma=sigma,
            height=protocol.threshold - sigma * protocol.risk_quantile,
            shapes=shapes,
            min_dose=protocol.min_dose,
        )


@dataclass(frozen=True, eq=False)
class _RandomCurves(Curves):
    height: Floats
    shapes: Floats
    min_dose: float

    def mean(self, dose: Any) -> Floats:
        t = (dose - self.min_dose) / (self.mtd - self.min_dose)
        return self.height * _scaled_shapes(self.shapes, t)


@kernel
def _between(key: int, position: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(key, position)


@kernel
def _log_between(key: int, position: int, low: float, high: float) -> float:
    return low * (high / low) ** uniform(key, position)


@kernel
def _draw_lanes(
    keys: Ints, mtd_low: float, mtd_high: float, sigma_low: float, sigma_high: float
) -> tuple[Floats, Floats, Floats]:
    shares, noise = np.empty(len(keys)), np.empty(len(keys))
    shapes = np.zeros((len(keys), _SHAPE_SIZE))
    for lane, key in enumerate(keys):
        shares[lane] = _between(key, 0, mtd_low, mtd_high)
        noise[lane] = _log_between(key, 1, sigma_low, sigma_high)
        _draw_shape(key, shapes[lane])
    return shares, noise, shapes


@kernel
def _draw_shape(key: int, shape: Floats) -> None:
    shape[0] = family = int(_between(key, 2, 0.0, 5.0))
    if family == POWER:
        shape[1] = _log_between(key, 3, 1 / 3, 3.5)
    elif family == EXPONENTIAL:
        shape[1] = _between(key, 3, -3.0, 4.0)
    elif family == LOGISTIC:
        shape[1], shape[2] = _between(key, 3, 0.4, 1.3), _log_between(key, 4, 0.08, 0.4)
    else:
        start = 0.0
        for k in range(_SEGMENTS):
            end = start + _between(key, 3 + 3 * k, 0.1, 0.5) if k < _SEGMENTS - 1 else math.inf
            flat = family == TERRACED and uniform(key, 4 + 3 * k) < 0.5 and not start <= 1 < end
            shape[1 + 2 * k] = start = end
            shape[2 + 2 * k] = 0.0 if flat else _log_between(key, 5 + 3 * k, 1.0, 20.0)


@kernel
def _rise(shape: Floats, t: float) -> float:
    """How far a shape has risen from t = 0, on no particular scale."""
    if shape[0] == POWER:
        return t ** shape[1]
    if shape[0] == EXPONENTIAL:
        return math.expm1(shape[1] * t) / shape[1]
    if shape[0] == LOGISTIC:
        return math.tanh((t - shape[1]) / shape[2] / 2) + math.tanh(shape[1] / shape[2] / 2)
    rise = start = 0.0
    for k in range(_SEGMENTS):
        end = min(shape[1 + 2 * k], t)
        rise += shape[2 + 2 * k] * (end - start)
        start = end
    return rise


@kernel
def _scaled_shapes(shapes: Floats, t: Floats) -> Floats:
    scaled = np.empty(len(t))
    for lane in range(len(t)):
        scaled[lane] = min(_rise(shapes[lane], t[lane]) / _rise(shapes[lane], 1.0), _CEILING)
    return scaled
