"""Truths for binary outcomes that are given as a DLT probability at each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dose_env.support import Bools, Floats, Ints, Number
from dose_env.trial._curves import Curves
from dose_env.trial._protocol import TOLERANCE, TrialProtocol, toxicity_threshold
from dose_env.trial._rules import STOP

Risk = Annotated[Number, Field(ge=0, le=1)]

# Φ⁻¹ of a risk of 0 or 1. No patient lies so far out.
_CERTAIN = 40.0


class RiskTable:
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
        self.risks = np.array([self._checked(curve) for curve in risks])
        self.right = np.array([self._right(*pair) for pair in zip(self.risks, right, strict=True)])
        highest = np.where(self.right[:, :-1], self.levels, STOP).max(axis=1)
        self.mtds, self.overdoses = highest.clip(protocol.min_dose), self.levels > highest[:, None]
        scores = ndtri(self.risks).clip(-_CERTAIN, _CERTAIN)
        self.means = toxicity_threshold(protocol) + protocol.default_sigma * scores

    def level(self, doses: Any) -> Any:
        """The index of each dose's level. One between levels counts for the one below."""
        reach = np.add(doses, TOLERANCE * self.protocol.margin)
        return self.levels[1:].searchsorted(reach, side="right")

    def column(self, choices: Any) -> Any:
        """The column of `right` for each choice."""
        return np.where(choices == STOP, len(self.levels), self.level(choices))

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
            if abs(self.levels[self.level(dose)] - dose) > TOLERANCE * self.protocol.margin:
                raise ValueError(f"right holds doses, and {dose:g} is not one of dose_levels")
            right[self.level(dose)] = True
        right[-1] = not right.any()
        return right


@dataclass(frozen=True, eq=False)
class RiskCurves(Curves):
    """Draw i is curve `index[i]` of a table."""

    index: Ints
    table: RiskTable

    def mean(self, dose: Any) -> Floats:
        return self.table.means[self.index, self.table.level(dose)]
