"""Batches of dose–toxicity curves: the hidden truths of trials, and draws from a belief."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np

from dose_env.support import Floats, Ints, Records, in_place
from dose_env.trial._cohorts import Cohort, respond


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
        """Each draw's mean toxicity at `dose`, which is one dose or one for each draw."""

    def toxicity_at(self, dose: Any, z: Any) -> Floats:
        """Each draw's toxicity in a patient with standard normal value `z`, one or one for each.

        Override it for noise that is not normal. It must not fall as `z` rises.
        """
        return self.mean(dose) + self.sigma * z

    def __len__(self) -> int:
        return len(self.mtd)

    def take(self, rows: Ints) -> Self:
        """The draws numbered `rows`."""
        return replace(self, **{name: array[rows] for name, array in _arrays(self).items()})


@dataclass(frozen=True, eq=False)
class CompiledCurves(Curves):
    """Curves of ours that treat cohorts by a kernel of their own."""

    @abstractmethod
    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        """Write each cohort's responses, from its patients' standard normal `noise`."""


@dataclass(frozen=True, eq=False)
class CompositeCurves(CompiledCurves):
    """Curves that are made of others. Each part has a draw for each of ours."""

    parts: tuple[Curves, ...]

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), parts=tuple(part.take(rows) for part in self.parts))


_OF_ALL = "mtd", "sigma"

AnyCurves = TypeVar("AnyCurves", bound=Curves)


def treat(curves: Curves, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
    """Write each cohort's responses. `curves` must have come from `own_curves`."""
    if hasattr(curves, "treat_in_kernel"):  # `isinstance` is slow on an abstract class
        curves.treat_in_kernel(cohorts, noise, responses)
        return
    if type(curves).toxicity_at is not Curves.toxicity_at:
        treat_by_patient(curves, cohorts, noise, responses)
        return
    means = np.empty(len(cohorts))
    means[:] = curves.mean(cohorts["dose"].copy())
    _respond(cohorts, means, curves.sigma, noise, responses)


def treat_by_patient(
    curves: Curves, cohorts: Records[Cohort], noise: Floats, responses: Floats
) -> None:
    """`treat` by way of `toxicity_at`, for each place in a cohort in turn."""
    lanes, sizes = np.arange(len(cohorts)), cohorts["patients"]
    for place in range(sizes.max()):
        treated = place < sizes
        patients = np.where(treated, cohorts["first"] + place, 0)
        toxicities = np.empty(len(cohorts))
        toxicities[:] = curves.toxicity_at(cohorts["dose"].copy(), noise[lanes, patients] * treated)
        responses[lanes[treated], patients[treated]] = toxicities[treated]


def own_curves(curves: AnyCurves) -> AnyCurves:
    """A copy whose arrays are its own. Those that kernels read hold a double for each draw."""
    arrays: dict[str, Any] = {
        name: np.array(array, order="C") for name, array in _arrays(curves).items()
    }
    ours = fields(curves if isinstance(curves, CompiledCurves) else Curves)
    for name in [field.name for field in ours if field.type is Floats]:
        arrays[name] = np.array(getattr(curves, name), np.float64, order="C")
        if arrays[name].shape[:1] != (len(curves),) or (name in _OF_ALL and arrays[name].ndim > 1):
            raise ValueError(
                f"{type(curves).__name__}.{name} must hold one number for each of "
                f"{len(curves)} draws, got shape {arrays[name].shape}"
            )
    if isinstance(curves, CompositeCurves):
        return replace(curves, **arrays, parts=tuple(map(own_curves, curves.parts)))
    return replace(curves, **arrays)


def put_curves(curves: AnyCurves, rows: Ints, others: AnyCurves) -> None:
    """Overwrite the draws numbered `rows`."""
    for name, item in vars(curves).items():
        if isinstance(item, np.ndarray):
            item[rows] = getattr(others, name)
        elif name == "parts" and isinstance(curves, CompositeCurves):
            for part, other in zip(item, getattr(others, name), strict=True):
                put_curves(part, rows, other)


def join_curves(parts: Sequence[AnyCurves]) -> AnyCurves:
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _arrays(parts[0])
    }
    return replace(parts[0], **joined)


def _arrays(curves: Curves) -> dict[str, Any]:
    return {name: item for name, item in vars(curves).items() if isinstance(item, np.ndarray)}


@in_place
def _respond(
    cohorts: Records[Cohort], means: Floats, sigmas: Floats, noise: Floats, responses: Floats
) -> None:
    for lane in range(len(cohorts)):
        respond(cohorts[lane], lane, means[lane], sigmas[lane], noise, responses)
