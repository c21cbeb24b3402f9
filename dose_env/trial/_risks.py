"""Truths for binary outcomes that are given as a DLT probability at each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dose_env.support import (
    Bools,
    Floats,
    Ints,
    Number,
    OwnsArrays,
    Records,
    borrowing,
    inlined,
    kernel,
)
from dose_env.trial._cohorts import Cohort, respond
from dose_env.trial._curves import CompiledCurves
from dose_env.trial._protocol import TOLERANCE, TrialProtocol, toxicity_threshold
from dose_env.trial._rules import STOP

Risk = Annotated[Number, Field(ge=0, le=1)]

# Φ⁻¹ of a risk of 0 or 1. No patient lies so far out.
_CERTAIN = 40.0


class RiskTable(OwnsArrays):
    """Some curves of risk over a protocol's levels, each with the choices that are right for it.

    Attributes:
        risks: Shape (curves, levels).
        right: Shape (curves, levels + 1). The last column is the choice of none.
        mtds: Each curve's highest right level, or the bottom of the range if it has none.
        overdoses: Shape (curves, levels): whether the level is above every right one.
        means: Shape (curves, levels): the mean of a normal toxicity that has those risks.
    """

    def __init__(
        self,
        protocol: TrialProtocol,
        risks: Sequence[Sequence[float]],
        right: Sequence[Sequence[float] | None],
    ) -> None:
        from scipy.special import ndtri

        if protocol.outcome != "binary" or protocol.dose_levels is None:
            raise ValueError("risks need a protocol with outcome='binary' and dose_levels")
        self.protocol, self.levels = protocol, np.array(protocol.dose_levels)
        self.tolerance = TOLERANCE * protocol.margin
        self.risks = np.array([self._checked(curve) for curve in risks])
        self.right = np.array([self._right(*pair) for pair in zip(self.risks, right, strict=True)])
        highest = np.where(self.right[:, :-1], self.levels, STOP).max(axis=1)
        self.mtds, self.overdoses = highest.clip(protocol.min_dose), self.levels > highest[:, None]
        scores = ndtri(self.risks).clip(-_CERTAIN, _CERTAIN)
        self.means = toxicity_threshold(protocol) + protocol.default_sigma * scores

    def level(self, doses: Any) -> Any:
        """The index of each dose's level, or for `STOP` that of the last column of `right`."""
        places = _places(self.levels, self.tolerance, np.array(doses, np.float64, ndmin=1))
        return places if np.ndim(doses) else places.item()

    def curves(self, index: Ints) -> "RiskCurves":
        sigma = np.full(len(index), self.protocol.default_sigma)
        return RiskCurves(self.mtds[index], sigma, index, self)

    def _checked(self, risks: Sequence[float]) -> Sequence[float]:
        if len(risks) != len(self.levels):
            raise ValueError(f"got {len(risks)} risks for {len(self.levels)} dose_levels")
        if (np.diff(risks) < 0).any():
            raise ValueError(f"risks must never fall with the dose, got {list(risks)}")
        return risks

    def _right(self, risks: Floats, doses: Sequence[float] | None) -> Bools:
        if doses is None:
            # Of levels that are equally near, the highest is the best below the target.
            misses = abs(risks - self.protocol.target_risk).round(12)
            nearest = np.flatnonzero(misses == misses.min())
            below = nearest[risks[nearest] <= self.protocol.target_risk]
            doses = [self.levels[below[-1] if len(below) else nearest[0]]]
        right = np.zeros(len(self.levels) + 1, bool)
        for dose in doses:
            if abs(self.levels[self.level(dose)] - dose) > self.tolerance:
                raise ValueError(f"right holds doses, and {dose:g} is not one of dose_levels")
            right[self.level(dose)] = True
        right[-1] = not right.any()
        return right


@dataclass(frozen=True, eq=False)
class RiskCurves(CompiledCurves):
    """Draw i is curve `index[i]` of a table."""

    index: Ints
    table: RiskTable

    def mean(self, dose: Any) -> Floats:
        return self.table.means[self.index, self.table.level(dose)]

    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        table = self.table
        _treat(
            table.levels,
            table.tolerance,
            table.means,
            self.index,
            self.sigma,
            cohorts,
            noise,
            responses,
        )

    def are_right(self, choices: Floats) -> Bools:
        table = self.table
        return _are_right(table.levels, table.tolerance, table.right, self.index, choices)


@inlined
def place_of(levels: Floats, tolerance: float, dose: float) -> int:
    """`RiskTable.level`. A dose between levels counts for the one below."""
    place = 0
    for k in range(1, len(levels)):
        place += levels[k] <= dose + tolerance
    return len(levels) if dose == STOP else place


@kernel
def _places(levels: Floats, tolerance: float, doses: Floats) -> Ints:
    return np.array([place_of(levels, tolerance, dose) for dose in doses], np.int64)


@kernel
def _are_right(
    levels: Floats, tolerance: float, right: Bools, index: Ints, choices: Floats
) -> Bools:
    answers = np.empty(len(index), np.bool_)
    for lane in range(len(index)):
        answers[lane] = right[index[lane], place_of(levels, tolerance, choices[lane])]
    return answers


@borrowing
def _treat(
    levels: Floats,
    tolerance: float,
    means: Floats,
    index: Ints,
    sigmas: Floats,
    cohorts: Records[Cohort],
    noise: Floats,
    responses: Floats,
) -> None:
    for lane in range(len(cohorts)):
        mean = means[index[lane], place_of(levels, tolerance, cohorts[lane].dose)]
        respond(cohorts[lane], lane, mean, sigmas[lane], noise, responses)
