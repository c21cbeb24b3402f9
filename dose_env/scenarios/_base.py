"""What a scenario must provide: the hidden truth of each trial."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from dose_env.models import Belief
from dose_env.support import Floats, Ints, NamedSettings
from dose_env.trial import Curves

# Takes a key for each trial, and returns curves that each depend on their own key alone.
Sampler: TypeAlias = Callable[[Ints], Curves]


class BaseScenario(NamedSettings, ABC):
    """A scenario's settings. Its fields are pydantic fields, and `name` a class variable."""

    @abstractmethod
    def sampler(self, prior: Belief) -> Sampler:
        """Check these settings against `prior.protocol`, and return a function that draws truths.

        That function takes an array of integer keys, and returns `Curves` with a draw for each
        key, which depends on that key alone.
        """


class Prior(BaseScenario):
    """Each trial's truth is drawn from the model's prior, so the paper's guarantees hold."""

    name: ClassVar[str] = "prior"

    def sampler(self, prior: Belief) -> Sampler:
        return prior.sample_by_key


@dataclass(frozen=True, eq=False)
class _Copies(Curves):
    function: Callable[[Any], Floats]

    def mean(self, dose: Any) -> Floats:
        return self.function(dose if np.ndim(dose) else np.full(len(self), dose))


@dataclass(frozen=True)
class OneCurve:
    """The sampler of a scenario whose trials all share one truth."""

    function: Callable[[Any], Floats]
    sigma: float
    mtd: float

    def __call__(self, keys: Ints) -> Curves:
        return _Copies(np.full(len(keys), self.mtd), np.full(len(keys), self.sigma), self.function)
