"""The beliefs of many trials at once, as the engine sees them."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from dose_env.models._belief import Belief
from dose_env.support import Bools, Floats, Ints, OwnsArrays, Records
from dose_env.trial import STOP, Cohort, Rules, right_choices


class BeliefBatch(OwnsArrays, ABC):
    """One mutable belief for each lane. All lanes start from the same one."""

    #: Each lane's α-quantile of the MTD, kept up to date. Shape (lanes,).
    quantile: Floats

    @abstractmethod
    def __getitem__(self, lane: int) -> Belief:
        """A lane's belief, which later updates leave alone."""

    @abstractmethod
    def restart(self, lanes: Ints, seeds: Ints) -> None:
        """Return `lanes` to the belief that they started from, each with a seed for sampling."""

    @abstractmethod
    def resume(self, lanes: Ints, seeds: Ints, belief: Any) -> None:
        """Give `lanes` a later belief of the same task, each with a seed for sampling."""

    @abstractmethod
    def update(self, cohorts: Records[Cohort], responses: Floats) -> None:
        """Take in each lane's cohort, if not empty. `responses` is (lanes, patients)."""

    @abstractmethod
    def risks(self, cohorts: Records[Cohort]) -> Floats:
        """ρ and o at each cohort's dose, or zero for an empty one. Shape (lanes, 2)."""

    @abstractmethod
    def expected_errors(self, doses: Floats, wanted: Bools) -> Floats:
        """The expected error of each wanted lane's dose, and zero elsewhere."""

    @abstractmethod
    def describe(self) -> Floats:
        """The MTD's median, then the belief's features. Shape (1 + features, lanes)."""

    def right_chances(self, choices: Floats, wanted: Bools) -> Floats:
        """The probability that each wanted lane's level or `STOP` is right, and zero elsewhere."""
        chances = np.zeros(len(choices))
        for lane in np.flatnonzero(wanted).tolist():
            chances[lane] = _right_chance(self[lane], choices.item(lane))
        return chances

    def median_choices(self, rules: Records[Rules]) -> Floats:
        """The choice that is right if each lane's MTD is its posterior median."""
        return right_choices(rules, self.describe()[0].copy())


def _right_chance(belief: Belief, choice: float) -> float:
    """A level is right if the MTD lies from there to the next."""
    protocol = belief.protocol
    ends = [STOP, *(protocol.dose_levels or [protocol.min_dose]), math.inf]

    def below(dose: float) -> float:
        if math.isinf(dose):
            return float(dose > 0)
        at_bottom = dose == protocol.min_dose
        return belief.mtd_cdf(dose) if at_bottom else belief.overdose_probability(dose)

    return below(ends[ends.index(choice) + 1]) - below(choice)


class CompiledBelief(Belief):
    """A belief of ours whose lanes are updated together, by kernels."""

    @abstractmethod
    def as_batch(self, lanes: int) -> BeliefBatch: ...


def belief_batch(belief: Belief, lanes: int) -> BeliefBatch:
    """`belief` in every lane of a batch."""
    if isinstance(belief, CompiledBelief):
        return belief.as_batch(lanes)
    return BeliefList(belief, lanes)


class BeliefList(BeliefBatch):
    """A batch of any kind of belief, by a Python loop: ample when one update takes long."""

    def __init__(self, start: Belief, lanes: int) -> None:
        self._start = start
        self._start_quantile = self._quantile_of(start)
        self._beliefs = [start] * lanes
        self.quantile = np.full(lanes, self._start_quantile)

    def __getitem__(self, lane: int) -> Belief:
        return self._beliefs[lane]

    def restart(self, lanes: Ints, seeds: Ints) -> None:
        for lane, seed in zip(lanes.tolist(), seeds.tolist(), strict=True):
            self._beliefs[lane] = self._start.seeded(seed)
        self.quantile[lanes] = self._start_quantile

    def resume(self, lanes: Ints, seeds: Ints, belief: Belief) -> None:
        for lane, seed in zip(lanes.tolist(), seeds.tolist(), strict=True):
            self._beliefs[lane] = belief.seeded(seed)
        self.quantile[lanes] = self._quantile_of(belief)

    def update(self, cohorts: Records[Cohort], responses: Floats) -> None:
        # Work on copies, so that a belief that raises leaves every lane as it was.
        beliefs, quantile = self._beliefs.copy(), self.quantile.copy()
        for lane in np.flatnonzero(cohorts["patients"]):
            cohort = cohorts[lane]
            seen = responses[lane, cohort["first"] :][: cohort["patients"]].copy()
            beliefs[lane] = beliefs[lane].update(float(cohort["dose"]), seen)
            quantile[lane] = self._quantile_of(beliefs[lane])
        self._beliefs, self.quantile = beliefs, quantile

    def risks(self, cohorts: Records[Cohort]) -> Floats:
        risks = np.zeros((len(cohorts), 2))
        for lane in np.flatnonzero(cohorts["patients"]):
            belief, dose = self._beliefs[lane], float(cohorts["dose"][lane])
            risks[lane] = belief.dlt_probability(dose), belief.overdose_probability(dose)
        return risks

    def expected_errors(self, doses: Floats, wanted: Bools) -> Floats:
        errors = np.zeros(len(doses))
        for lane in np.flatnonzero(wanted):
            errors[lane] = self._beliefs[lane].expected_error(float(doses[lane]))
        return errors

    def describe(self) -> Floats:
        rows = [[each.mtd_quantile(0.5), *each.features()] for each in self._beliefs]
        names = self._start.feature_names
        if any(len(row) != 1 + len(names) for row in rows):
            raise ValueError(
                f"{type(self._start).__name__}.features must give one number for each of its "
                f"{len(names)} feature_names"
            )
        return np.array(np.transpose(rows), np.float64, order="C")

    @staticmethod
    def _quantile_of(belief: Belief) -> float:
        quantile = float(belief.mtd_quantile(belief.protocol.alpha))
        if not np.isfinite(quantile):
            raise ValueError(f"{type(belief).__name__}.mtd_quantile returned {quantile}")
        return quantile
