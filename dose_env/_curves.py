"""Batches of dose–toxicity curves: the hidden truths of trials, and draws from a belief."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dose_env._cohorts import respond
from dose_env._jit import in_place
from dose_env._types import Floats, Ints, Records


@dataclass(frozen=True, eq=False)
class Curves(ABC):
    """Joint draws of a mean curve, a noise level and the MTD that they imply.

    A subclass is a frozen dataclass. Each of its array fields has one row for each draw, and its
    other fields are shared by all. An MTD that nobody knows is NaN.
    """

    mtd: Floats
    sigma: Floats

    @abstractmethod
    def mean(self, dose: Any) -> Floats:
        """Each draw's mean response at `dose`, which is one dose or one for each draw."""

    def __len__(self) -> int:
        return len(self.mtd)

    def _copy(self) -> Self:
        """A copy whose arrays are its own, with `mtd` and `sigma` as contiguous doubles."""
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        arrays["mtd"], arrays["sigma"] = np.array([self.mtd, self.sigma], dtype=np.float64)
        return replace(self, **arrays)

    def take(self, rows: Ints) -> Self:
        """The draws numbered `rows`."""
        return replace(self, **{name: array[rows] for name, array in self._arrays().items()})

    def _put(self, rows: Ints, other: Self) -> None:
        for name, item in vars(self).items():
            if isinstance(item, np.ndarray):
                item[rows] = getattr(other, name)

    @classmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in parts[0]._arrays()
        }
        return replace(parts[0], **joined)

    def _respond(self, cohorts: Records, noise: Floats, responses: Floats) -> None:
        """Write each `COHORT`'s responses, from its patients' standard normal `noise`."""
        means = np.empty(len(cohorts))
        means[:] = self.mean(cohorts["dose"].copy())
        _respond(cohorts, means, self.sigma, noise, responses)

    def _arrays(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if isinstance(item, np.ndarray)}


@in_place
def _respond(
    cohorts: Records, means: Floats, sigmas: Floats, noise: Floats, responses: Floats
) -> None:
    for lane in range(len(cohorts)):
        respond(cohorts[lane], lane, means[lane], sigmas[lane], noise, responses)
