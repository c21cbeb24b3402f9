"""A history on the toxicity scale, and what it says with no model: scatter, and a free line."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dose_env.engine import TrialState, dlts_of, toxicities_of
from dose_env.support import Bools, Floats, Ints


@dataclass(frozen=True)
class Scatter:
    """An estimate of the noise's SD, with its degrees of freedom. With none, the SD is NaN."""

    sd: float
    degrees: int


@dataclass(frozen=True)
class FreeLine:
    """The least-squares line, and the standard errors of its intercept and slope."""

    intercept: float
    slope: float
    intercept_error: float
    slope_error: float
    degrees: int


@dataclass(frozen=True, eq=False)
class Sample:
    """Patients grouped by dose: `doses` rise, and `group` gives each patient's place in them."""

    doses: Floats
    group: Ints
    counts: Ints
    toxicities: Floats
    dlts: Bools

    @classmethod
    def of(cls, state: TrialState) -> "Sample":
        doses, group, counts = np.unique(state.doses, return_inverse=True, return_counts=True)
        return cls(doses, group, counts, toxicities_of(state), dlts_of(state))

    def __len__(self) -> int:
        return len(self.group)

    @cached_property
    def means(self) -> Floats:
        return np.bincount(self.group, self.toxicities) / self.counts

    @cached_property
    def dlt_counts(self) -> Ints:
        return np.bincount(self.group[self.dlts], minlength=len(self.doses))

    @cached_property
    def rounding(self) -> float:
        """The most noise that rounding could hide. Equal responses do not show that none exists."""
        gaps = np.diff(np.unique(self.toxicities))
        return max(gaps.min() / math.sqrt(12) if len(gaps) else 0, 1e-9 * abs(self.means).max())

    @cached_property
    def pooled(self) -> Scatter:
        """The scatter between patients on the same dose."""
        return _scatter(self.toxicities - self.means[self.group], len(self) - len(self.doses))

    @cached_property
    def scatter(self) -> Scatter:
        """That, or where few patients share a dose, the scatter about a parabola."""
        if self.pooled.degrees >= 2 or len(self.doses) <= 3:
            return self.pooled
        fitted = self.trends @ (self.trends.T @ self.toxicities)
        return _scatter(self.toxicities - fitted, len(self) - 3)

    @cached_property
    def trends(self) -> Floats:
        """Orthonormal columns for a level, a slope and a bend, as far as the doses show them."""
        spread = (self.doses - self.doses[0]) / (np.ptp(self.doses) or 1)
        return np.linalg.qr(np.vander(spread[self.group], min(len(self.doses), 3), True))[0]

    def line(self, origin: float, lowest: int) -> FreeLine | None:
        """The line through the `lowest` doses, with its intercept at `origin`, if they fix one."""
        used = self.group < lowest
        doses, toxicities = self.doses[self.group[used]] - origin, self.toxicities[used]
        centred = doses - doses.mean()
        if len(doses) < 3 or np.ptp(doses) == 0:
            return None
        spread = centred @ centred
        slope = centred @ toxicities / spread
        scatter = _scatter(toxicities - toxicities.mean() - slope * centred, len(doses) - 2)
        sd = max(scatter.sd, self.rounding, 1e-100)
        return FreeLine(
            intercept=toxicities.mean() - slope * doses.mean(),
            slope=slope,
            intercept_error=sd * math.sqrt(1 / len(doses) + doses.mean() ** 2 / spread),
            slope_error=sd / math.sqrt(spread),
            degrees=scatter.degrees,
        )


def _scatter(residuals: Floats, degrees: int) -> Scatter:
    return Scatter(math.sqrt(residuals @ residuals / degrees) if degrees else math.nan, degrees)
