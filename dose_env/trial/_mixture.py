"""Curves of several kinds in one batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dose_env.support import Floats, Ints, Records
from dose_env.trial._cohorts import Cohort
from dose_env.trial._curves import CompositeCurves, Curves, put_curves, treat


@dataclass(frozen=True, eq=False)
class Mixture(CompositeCurves):
    """Draw i is that of part `chosen[i]`."""

    chosen: Ints

    @classmethod
    def of(cls, parts: Sequence[Curves], chosen: Ints) -> Self:
        mtd, sigma = (_pick([getattr(p, name) for p in parts], chosen) for name in ("mtd", "sigma"))
        return cls(mtd, sigma, tuple(parts), chosen)

    def mean(self, dose: Any) -> Floats:
        return self.pick([part.mean(dose) for part in self.parts])

    def toxicity_at(self, dose: Any, z: Any) -> Floats:
        return self.pick([part.toxicity_at(dose, z) for part in self.parts])

    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        own = cohorts.copy()
        for number in np.unique(self.chosen).tolist():
            own["patients"] = cohorts["patients"] * (self.chosen == number)
            treat(self.parts[number], own, noise, responses)

    def pick(self, values: Sequence[Any]) -> Any:
        """For each draw, its own part's entry in `values`, which has an array for each part."""
        return _pick(values, self.chosen)

    def place(self, part: int, rows: Ints, curves: Curves) -> None:
        """Overwrite the draws numbered `rows` with curves of one part's kind."""
        put_curves(self.parts[part], rows, curves)
        self.mtd[rows], self.sigma[rows], self.chosen[rows] = curves.mtd, curves.sigma, part


def _pick(values: Sequence[Any], chosen: Ints) -> Any:
    stacked = np.array(np.broadcast_arrays(chosen, *values)[1:])
    return stacked[chosen, np.arange(len(chosen))]
