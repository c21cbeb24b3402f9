"""What a scenario must provide: the hidden truth of each trial."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from dose_env.models import Belief
from dose_env.support import Floats, Ints, NamedSettings
from dose_env.trial import Curves, TrialProtocol, toxicity_threshold

# Takes a key for each trial, and returns curves that each depend on their own key alone.
Sampler: TypeAlias = Callable[[Ints], Curves]


class BaseScenario(NamedSettings, ABC):
    """A scenario's settings. Its fields are pydantic fields, and `name` a class variable."""

    @abstractmethod
    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        """Check these settings against `protocol`, and return a function that draws truths.

        That function takes an array of integer keys, and returns `Curves` with a draw for each
        key, which depends on that key alone. Curves are on the scale of `protocol.toxicity`.
        """


class Prior(BaseScenario):
    """Each trial's truth is drawn from the model's prior, so the paper's guarantees hold."""

    name: ClassVar[str] = "prior"

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        return prior.sample_by_key


def for_each(curves: Curves, value: Any) -> Floats:
    """One number, or one for each draw, as one for each draw."""
    return value if np.ndim(value) else np.full(len(curves), float(value))


def find_mtd(
    toxicity: Callable[[Floats, Floats], Floats],
    protocol: TrialProtocol,
    within: tuple[float, float] | None = None,
) -> float:
    """The highest dose at which the patient at z = Φ⁻¹(1 − target_risk) stays within the threshold.

    `toxicity(doses, z)` takes arrays. Bisection, unlike a root finder, copes with flats and jumps.
    It searches the dose range, or `within`.
    """
    z, threshold = protocol.risk_quantile - np.array([1e-9, 0]), toxicity_threshold(protocol)

    def acceptable(dose: float) -> bool:
        # A response on the threshold is a DLT, so a patient just milder than z must be short of it.
        milder, marginal = toxicity(np.full(2, dose), z)
        return milder < threshold and marginal <= threshold

    low, high = within or (protocol.min_dose, protocol.max_dose)
    if acceptable(high):
        return high
    if not acceptable(low):
        return low
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if acceptable(middle) else (low, middle)
    return low


@dataclass(frozen=True, eq=False)
class _Copies(Curves):
    function: Callable[[Any], Floats]

    def mean(self, dose: Any) -> Floats:
        return self.function(for_each(self, dose))


@dataclass(frozen=True)
class OneCurve:
    """The sampler of a scenario whose trials all share one truth."""

    function: Callable[[Any], Floats]
    sigma: float
    mtd: float

    def __call__(self, keys: Ints) -> Curves:
        return _Copies(np.full(len(keys), self.mtd), np.full(len(keys), self.sigma), self.function)
