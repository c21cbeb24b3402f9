"""The family of random curves: the `"random"` scenario's truths, and the ideal model's prior.

A curve is a function of a *point*: 18 numbers that are uniform on (0, 1) under the prior.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dose_env.support import Floats, Ints, Positive, Settings, inlined, kernel, uniform
from dose_env.trial import Curves, TrialProtocol

_Share = Annotated[Positive, Field(le=1)]

FAMILIES = 5
POWER, EXPONENTIAL, LOGISTIC, KINKED, TERRACED = range(FAMILIES)
SEGMENTS = 5
CEILING = 10.0  # every shape is flat from this multiple of its height at the MTD

# The ranges of the shapes' parameters, with t = 0 at the lowest dose and 1 at the MTD.
POWERS, RATES = (1 / 3, 3.5), (-3.0, 4.0)
CENTRES, WIDTHS = (0.4, 1.3), (0.08, 0.4)
LENGTHS, SLOPES = (0.1, 0.5), (1.0, 20.0)
FLAT_CHANCE = 0.5

# The places in a point. Each segment has three from FIRST on: its length, flatness and slope.
MTD, SIGMA, FAMILY, FIRST = range(4)
POINT_SIZE = FIRST + 3 * SEGMENTS
SHAPE_SIZE = 1 + 2 * SEGMENTS  # the family, then its parameters


class CurveFamily(Settings):
    """`mtd_range` is in shares of the dose range, and `sigma_range` in shares of the threshold."""

    mtd_range: tuple[_Share, _Share] = (0.1, 0.9)
    sigma_range: tuple[Positive, Positive] = (1 / 60, 1 / 10)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, (low, high) in ("mtd_range", self.mtd_range), ("sigma_range", self.sigma_range):
            if low > high:
                raise ValueError(f"{name} must be (low, high), got ({low:g}, {high:g})")
        return self


@dataclass(frozen=True, eq=False)
class RandomCurves(Curves):
    height: Floats  # the mean response at the MTD
    shapes: Floats
    min_dose: float

    def mean(self, dose: Any) -> Floats:
        t = (dose - self.min_dose) / (self.mtd - self.min_dose)
        return self.height * _scaled_shapes(self.shapes, t)


def check_family(family: CurveFamily, protocol: TrialProtocol) -> None:
    """Refuse noise so great that no dose is tolerable."""
    protocol.mean_at_mtd(family.sigma_range[1] * protocol.threshold)


def random_curves(family: CurveFamily, protocol: TrialProtocol, keys: Ints) -> RandomCurves:
    """One curve from the prior for each key."""
    return curves_at(family, protocol, _points(keys))


def curves_at(family: CurveFamily, protocol: TrialProtocol, points: Floats) -> RandomCurves:
    shares, noise, shapes = _decode(points, *family.mtd_range, *family.sigma_range)
    sigma = noise * protocol.threshold
    return RandomCurves(
        mtd=protocol.min_dose + shares * protocol.dose_range,
        sigma=sigma,
        height=protocol.threshold - sigma * protocol.risk_quantile,
        shapes=shapes,
        min_dose=protocol.min_dose,
    )


@inlined
def between(u: float, low: float, high: float) -> float:
    return low + (high - low) * u


@inlined
def log_between(u: float, low: float, high: float) -> float:
    return low * (high / low) ** u


@kernel
def _points(keys: Ints) -> Floats:
    points = np.empty((len(keys), POINT_SIZE))
    for lane, key in enumerate(keys):
        for place in range(POINT_SIZE):
            points[lane, place] = uniform(key, place)
    return points


@kernel
def _decode(
    points: Floats, mtd_low: float, mtd_high: float, sigma_low: float, sigma_high: float
) -> tuple[Floats, Floats, Floats]:
    shares, noise = np.empty(len(points)), np.empty(len(points))
    shapes = np.zeros((len(points), SHAPE_SIZE))
    for lane, point in enumerate(points):
        shares[lane] = between(point[MTD], mtd_low, mtd_high)
        noise[lane] = log_between(point[SIGMA], sigma_low, sigma_high)
        _shape_at(point, shapes[lane])
    return shares, noise, shapes


@kernel
def _shape_at(point: Floats, shape: Floats) -> None:
    shape[0] = family = int(between(point[FAMILY], 0.0, FAMILIES))
    if family == POWER:
        shape[1] = log_between(point[FIRST], *POWERS)
    elif family == EXPONENTIAL:
        shape[1] = between(point[FIRST], *RATES)
    elif family == LOGISTIC:
        shape[1] = between(point[FIRST], *CENTRES)
        shape[2] = log_between(point[FIRST + 1], *WIDTHS)
    else:
        start = 0.0
        for k in range(SEGMENTS):
            place = FIRST + 3 * k
            end = start + between(point[place], *LENGTHS) if k < SEGMENTS - 1 else math.inf
            flat = family == TERRACED and point[place + 1] < FLAT_CHANCE and not start <= 1 < end
            shape[1 + 2 * k] = start = end
            shape[2 + 2 * k] = 0.0 if flat else log_between(point[place + 2], *SLOPES)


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
    for k in range(SEGMENTS):
        end = min(shape[1 + 2 * k], t)
        rise += shape[2 + 2 * k] * (end - start)
        start = end
    return rise


@kernel
def _scaled_shapes(shapes: Floats, t: Floats) -> Floats:
    scaled = np.empty(len(t))
    for lane in range(len(t)):
        scaled[lane] = min(_rise(shapes[lane], t[lane]) / _rise(shapes[lane], 1.0), CEILING)
    return scaled
