"""A user's own curve: any function, or a table."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from dose_env.models import MAX_RESPONSE, Belief
from dose_env.scenarios._base import BaseScenario, OneCurve, Sampler
from dose_env.support import Floats, Number, Positive, Settings
from dose_env.trial import TrialProtocol

MAX_KNOTS = 100_000


class Scenario(BaseScenario):
    """A truth of your own: `Scenario(lambda dose: 0.06 * (dose - 5), sigma=0.1)`.

    `mean` maps a dose to the mean response, and must never fall over the dose range. It is
    faster if it also takes an array. `sigma` defaults to threshold / 30. The MTD follows.
    """

    name: ClassVar[str] = "function"

    mean: Callable[[Any], Any]
    sigma: Positive | None = None

    def __init__(self, mean: Callable[[Any], Any], sigma: float | None = None) -> None:
        Settings.__init__(self, mean=mean, sigma=sigma)

    def sampler(self, prior: Belief) -> Sampler:
        return _one_curve(self.mean, self.sigma, prior.protocol)

    def to_json(self) -> Any:
        raise ValueError("a Scenario around a function has no JSON form: give it as a table")


class TableCurve(BaseScenario):
    """Mean responses at some doses, joined by straight lines, and flat beyond the ends."""

    name: ClassVar[str] = "table"

    doses: Annotated[tuple[Number, ...], Field(min_length=2, max_length=MAX_KNOTS)]
    means: tuple[Number, ...]
    sigma: Positive | None = None

    @model_validator(mode="after")
    def _check_knots(self) -> Self:
        if len(self.doses) != len(self.means):
            raise ValueError(f"got {len(self.doses)} doses but {len(self.means)} means")
        if (np.diff(self.doses) <= 0).any():
            raise ValueError("doses must rise strictly")
        if (np.diff(self.means) < 0).any():
            raise ValueError("means must never fall: the curve has to be monotone")
        return self

    def sampler(self, prior: Belief) -> Sampler:
        mean = partial(np.interp, xp=np.array(self.doses), fp=np.array(self.means))
        return _one_curve(mean, self.sigma, prior.protocol)


def _one_curve(mean: Callable[..., Any], sigma: float | None, protocol: TrialProtocol) -> OneCurve:
    doses = np.linspace(protocol.min_dose, protocol.max_dose, 1001)
    checked = partial(_checked_means, mean, _takes_arrays(mean, doses))
    falls = np.diff(checked(doses)) < -1e-12 * protocol.threshold
    if falls.any():
        raise ValueError(
            f"the scenario's curve must be monotone, but falls after dose {doses[falls.argmax()]:g}"
        )
    sigma = sigma or protocol.default_sigma
    return OneCurve(checked, sigma, _find_mtd(checked, sigma, protocol))


def _takes_arrays(mean: Callable[..., Any], doses: Floats) -> bool:
    try:
        return np.shape(mean(doses.copy())) == doses.shape
    except (TypeError, ValueError):
        return False


def _checked_means(mean: Callable[..., Any], takes_arrays: bool, doses: Floats) -> Floats:
    flat = doses.flatten()
    answers = mean(flat.copy()) if takes_arrays else [mean(dose) for dose in flat.tolist()]
    means = np.array(answers, dtype=np.float64).reshape(flat.shape)
    sound = np.abs(means) <= MAX_RESPONSE
    if not sound.all():
        where = sound.argmin()
        raise ValueError(
            f"the scenario's mean must be finite and within ±{MAX_RESPONSE:g}, "
            f"but is {means[where]} at dose {flat[where]:g}"
        )
    return means.reshape(doses.shape)


def _find_mtd(mean: Callable[[Floats], Floats], sigma: float, protocol: TrialProtocol) -> float:
    """The highest acceptable dose. Bisection, unlike a root finder, copes with flats and jumps."""

    def acceptable(dose: float) -> bool:
        return mean(np.array([dose]))[0] <= protocol.threshold - sigma * protocol.risk_quantile

    low, high = protocol.min_dose, protocol.max_dose
    if acceptable(high):
        return high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if acceptable(middle) else (low, middle)
    return low
