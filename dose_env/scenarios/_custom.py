"""A user's own truth: any function, or a table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from dose_env.models import MAX_RESPONSE, Belief
from dose_env.scenarios._base import BaseScenario, OneCurve, Sampler, find_mtd, for_each
from dose_env.support import Floats, Ints, Number, Positive, Settings, blaming
from dose_env.trial import Curves, TrialProtocol, scale_of, toxicity_threshold

MAX_KNOTS = 100_000

# The patients at whom a function is checked.
_PATIENTS = np.linspace(-4, 4, 17)


class Scenario(BaseScenario):
    """A truth of your own: `Scenario(lambda dose: 0.06 * (dose - 5), sigma=0.1)`.

    `mean` maps a dose to the mean response, whose toxicity must never fall over the dose range. It
    is faster if it also takes an array. `sigma` is in units of toxicity, and defaults to a
    thirtieth of the threshold's. The MTD follows.
    """

    name: ClassVar[str] = "function"

    mean: Callable[[Any], Any]
    sigma: Positive | None = None

    def __init__(self, mean: Callable[[Any], Any], sigma: float | None = None) -> None:
        Settings.__init__(self, mean=mean, sigma=sigma)

    @staticmethod
    def from_response(function: Callable[[Any, Any], Any]) -> BaseScenario:
        """A truth with any noise: `function(dose, z)` is a patient's response, on arrays.

        z is that patient's standard normal value, and toxicity must rise with it and with the dose.
        """
        return _Responses(function=function)

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        return _one_curve(_Checked(self.mean, protocol, "dose"), self.sigma, protocol)

    def to_json(self) -> Any:
        raise ValueError(_NO_JSON)


_NO_JSON = "a Scenario around a function has no JSON form: give it as a table"


class _Responses(BaseScenario):
    name: ClassVar[str] = "function"

    function: Callable[[Any, Any], Any]

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        toxicity = _Checked(self.function, protocol, "dose", "z")
        doses, z = np.meshgrid(_doses(protocol)[::5], _PATIENTS)
        grid = toxicity(doses, z)
        _check_rises(grid.T, z.T, "z", protocol)
        # Where the noise grows with the dose, the mildest patients may well do better at more.
        _check_rises(grid[_PATIENTS >= 0], doses, "dose", protocol)
        mtd = find_mtd(toxicity, protocol)
        below, above = toxicity(np.full(2, mtd), np.array([-1.0, 1.0]))
        return partial(_response_curves, mtd, (above - below) / 2, toxicity)

    def to_json(self) -> Any:
        raise ValueError(_NO_JSON)


@dataclass(frozen=True, eq=False)
class _ResponseCurves(Curves):
    """`mean` is the median patient's, and `sigma` the spread at the MTD."""

    function: Callable[[Floats, Floats], Floats]

    def mean(self, dose: Any) -> Floats:
        return self.toxicity_at(dose, 0.0)

    def toxicity_at(self, dose: Any, z: Any) -> Floats:
        return self.function(for_each(self, dose), for_each(self, z))


def _response_curves(mtd: float, sigma: float, function: Any, keys: Ints) -> Curves:
    return _ResponseCurves(np.full(len(keys), mtd), np.full(len(keys), sigma), function)


class TableCurve(BaseScenario):
    """Mean responses at some doses, joined by lines straight in toxicity, and flat beyond them."""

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
        if (np.diff(self.means) < 0).any() and (np.diff(self.means) > 0).any():
            raise ValueError("means must not both rise and fall: the curve has to be monotone")
        return self

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        with blaming("the scenario's means"):
            knots, toxicities = np.array(self.doses), protocol.toxicity(self.means)
        _check_rises(toxicities[None], knots[None], "dose", protocol)
        if abs(toxicities).max() > MAX_RESPONSE:
            raise ValueError(f"the scenario's means must be within ±{MAX_RESPONSE:g}")
        return _one_curve(partial(np.interp, xp=knots, fp=toxicities), self.sigma, protocol)


def _one_curve(mean: Callable[..., Any], sigma: float | None, protocol: TrialProtocol) -> OneCurve:
    doses, noise = _doses(protocol), sigma or protocol.default_sigma
    _check_rises(mean(doses)[None], doses[None], "dose", protocol)
    return OneCurve(mean, noise, find_mtd(lambda dose, z: mean(dose) + noise * z, protocol))


def _doses(protocol: TrialProtocol) -> Floats:
    return np.linspace(protocol.min_dose, protocol.max_dose, 1001)


def _check_rises(toxicities: Floats, along: Floats, name: str, protocol: TrialProtocol) -> None:
    """Each row of `toxicities` is taken at the values of `name` in a row of `along`."""
    falls = np.diff(toxicities) < -1e-12 * toxicity_threshold(protocol)
    if falls.any():
        moves = "fall" if scale_of(protocol).falls else "rise"
        raise ValueError(
            f"the scenario must be monotone and never fall in toxicity, but falls after {name} "
            f"{along[0, falls.any(axis=0).argmax()]:g}. With baseline {protocol.baseline:g} and "
            f"threshold {protocol.threshold:g}, the response must {moves} with {name}"
        )


class _Checked:
    """A user's function of some named arguments, as one from arrays to sound toxicities."""

    def __init__(self, function: Callable[..., Any], protocol: TrialProtocol, *names: str) -> None:
        self._function, self._scale, self._names = function, scale_of(protocol), names
        doses = _doses(protocol)
        try:
            answer = function(*[doses.copy(), np.zeros_like(doses)][: len(names)])
            self._takes_arrays = np.shape(answer) == doses.shape
        except (TypeError, ValueError):
            self._takes_arrays = False

    def __call__(self, *arguments: Floats) -> Floats:
        flat = [argument.flatten() for argument in arguments]
        if self._takes_arrays:
            answers = self._function(*(each.copy() for each in flat))
        else:
            answers = list(map(self._function, *(each.tolist() for each in flat)))
        responses = np.array(answers, dtype=np.float64).reshape(flat[0].shape)
        sound, wanted = abs(responses) <= MAX_RESPONSE, f"finite and within ±{MAX_RESPONSE:g}"
        if sound.all() and self._scale.log:
            sound, wanted = responses > 0, "above zero for the log scale"
        if not sound.all():
            index = sound.argmin()
            where = [
                f"{name} {each[index]:g}" for name, each in zip(self._names, flat, strict=True)
            ]
            raise ValueError(
                f"the scenario's response must be {wanted}, but is {responses[index]} at "
                f"{' and '.join(where)}"
            )
        return self._scale.toxicity(responses).reshape(arguments[0].shape)
