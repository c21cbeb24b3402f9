"""The Bayesian optimal interval design."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from dose_env.engine import TrialBatch
from dose_env.policies._classical._course import Course, Step
from dose_env.policies._classical._isotonic import nearest_isotonic
from dose_env.policies._classical._levels import LevelDesign, Probability, Rule, Verdict
from dose_env.support import Ints, Records


class BOIN(LevelDesign):
    """BOIN (Liu and Yuan, 2015): compare the current level's DLT rate with two boundaries.

    It stops once the lowest level is eliminated. Of the levels that were tried and are not
    eliminated, it selects the one whose isotonic estimate of risk is nearest the target.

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

    def _rule(self, batch: TrialBatch, course: Course) -> Rule:
        target, last = batch.protocol.target_risk, course.last
        escalate, de_escalate = self._boundaries(target)
        too_many = _eliminating_dlts(target, self.elimination or 1.0, batch.dose_log.shape[1])
        highest = np.full(len(batch), len(course.levels) - 1)

        def rule(batch: TrialBatch, steps: Records[Step]) -> Verdict:
            eliminated = steps[steps["toxic"] >= too_many[steps["treated"]]]
            np.minimum.at(highest, eliminated["lane"], eliminated["level"] - 1)
            rate = last["toxic"] / np.maximum(last["treated"], 1)
            following = last["level"] + (rate <= escalate) - (rate >= de_escalate)
            selected, lanes = highest.copy(), np.flatnonzero(batch.statuses["choosing"])
            selected[lanes] = _select(
                course.treated[lanes], course.toxic[lanes], highest[lanes], target
            )
            return Verdict(np.minimum(following, highest), highest, selected)

        return rule


def _select(treated: Ints, toxic: Ints, highest: Ints, target: float) -> Ints:
    """A fit of the posterior means under a Beta(0.05, 0.05) prior, weighted by their precisions."""
    risks = (toxic + 0.05) / (treated + 0.1)
    precisions = (treated + 1.1) / (risks * (1 - risks))
    counted = (treated > 0) & (np.arange(treated.shape[1]) <= highest[:, None])
    return nearest_isotonic(risks, np.where(counted, precisions, 0), np.full(len(risks), target))


@lru_cache(maxsize=32)
def _eliminating_dlts(target: float, certainty: float, patients: int) -> Ints:
    """For each number of patients at a level, the fewest DLTs that eliminate it."""
    from scipy.special import betaincc

    fewest, toxic = np.arange(patients + 1) + 1, 0
    for treated in range(3, patients + 1):
        while toxic <= treated and betaincc(1 + toxic, 1 + treated - toxic, target) <= certainty:
            toxic += 1
        fewest[treated] = toxic
    return fewest


def _equally_likely(low: float, high: float) -> float:
    """The DLT rate that two risks explain equally well."""
    return math.log((1 - low) / (1 - high)) / math.log(high * (1 - low) / (low * (1 - high)))
