"""The Bayesian optimal interval design."""

import math
from typing import ClassVar

import numpy as np

from dose_env.engine import Decide, TrialBatch
from dose_env.policies._classical._levels import Course, LevelDesign, Probability
from dose_env.support import Ints


class BOIN(LevelDesign):
    """BOIN (Liu and Yuan, 2015): compare the current level's DLT rate with two boundaries.

    Args:
        low_risk: φ₁, the highest risk that is clearly too low. By default 0.6 of the target.
        high_risk: φ₂, the lowest that is clearly too high. By default 1.4 times the target.
        elimination: A level with three or more patients is ruled out for good, with all above it,
            once its risk exceeds the target with more than this probability, under a uniform
            prior. `None` rules nothing out.
    """

    name: ClassVar[str] = "boin"

    low_risk: Probability | None = None
    high_risk: Probability | None = None
    elimination: Probability | None = 0.95

    def _boundaries(self, target: float) -> tuple[float, float]:
        """λₑ and λ_d: escalate at a rate up to the first, and de-escalate from the second."""
        low, high = self.low_risk or 0.6 * target, self.high_risk or 1.4 * target
        if not low < target < high:
            raise ValueError(
                f"BOIN's low_risk ({low:g}) and high_risk ({high:g}) must lie either side of "
                f"target_risk ({target:g})"
            )
        return _equally_likely(low, target), _equally_likely(target, high)

    def for_batch(self, batch: TrialBatch) -> Decide:
        self._boundaries(batch.protocol.target_risk)
        return super().for_batch(batch)

    def _choose(self, batch: TrialBatch, course: Course) -> Ints:
        from scipy.special import betaincc

        target = batch.protocol.target_risk
        escalate, de_escalate = self._boundaries(target)
        rate = course.latest(course.toxic) / np.maximum(course.latest(course.treated), 1)
        chosen = course.current + (rate <= escalate) - (rate >= de_escalate)
        if self.elimination is not None:
            lanes, _ = judged = np.nonzero(course.closes & (course.treated >= 3))
            toxic, treated = course.toxic[judged], course.treated[judged]
            out = betaincc(1 + toxic, 1 + treated - toxic, target) > self.elimination
            np.minimum.at(chosen, lanes[out], course.level[judged][out] - 1)
        return chosen


def _equally_likely(low: float, high: float) -> float:
    """The DLT rate that two risks explain equally well."""
    return math.log((1 - low) / (1 - high)) / math.log(high * (1 - low) / (low * (1 - high)))
