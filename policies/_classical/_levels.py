"""What the classical designs share: a memory for a batch, and how a verdict becomes a dose."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from dose_env.engine import Decide, TrialBatch
from dose_env.policies._base import NamedPolicy
from dose_env.policies._classical._course import Course, Step, ladder
from dose_env.support import Floats, Ints, Number, Records
from dose_env.trial import STOP

Probability = Annotated[Number, Field(gt=0, lt=1)]

#: In place of a level.
NONE = -1


class ClassicalDesign(NamedPolicy):
    """A design that takes in each cohort once, so that a trial's cost grows with its length."""

    @abstractmethod
    def _follow(self, batch: TrialBatch) -> Decide:
        """A function that decides for these trials, however far they have come since last asked."""

    def decide(self, batch: TrialBatch) -> Floats:
        return self._follow(batch)(batch)

    def for_batch(self, batch: TrialBatch) -> Decide:
        follow = self._follow(batch)
        # A subclass that overrides `decide` means what it says there.
        return follow if type(self).decide is ClassicalDesign.decide else self.decide


class Verdict(NamedTuple):
    """A design's levels for each lane. The last two count only where the estimate is chosen."""

    following: Ints  # for the next cohort. One off the ladder stands for its end
    highest: Ints  # that may still be given, or NONE to stop
    selected: Ints  # in lanes that are choosing: the MTD, or NONE


#: Takes a batch and the cohorts that it has gained.
Rule: TypeAlias = Callable[[TrialBatch, Records[Step]], Verdict]


class LevelDesign(ClassicalDesign):
    @abstractmethod
    def _rule(self, batch: TrialBatch, course: Course) -> Rule:
        """The design's rule for these trials, whose `course` will be up to date at each call."""

    def _follow(self, batch: TrialBatch) -> Decide:
        course = Course(batch, ladder(batch.design))
        rule = self._rule(batch, course)
        return lambda batch: _doses(batch, course, rule(batch, course.catch_up(batch)))


def _doses(batch: TrialBatch, course: Course, verdict: Verdict) -> Floats:
    statuses, levels = batch.statuses, course.levels
    following, begun = verdict.following.clip(0, len(levels) - 1), statuses["n"] > 0
    # To stay is to repeat the last dose, which the protocol may have put between levels.
    stays = (following == course.last["level"]) | ~begun
    doses = np.where(stays, statuses["last_dose"], levels[following])
    if batch.protocol.estimate == "last_dose":
        return doses
    doses[begun & (course.level_of(statuses["low"]) > verdict.highest)] = STOP
    selected = np.where(verdict.selected == NONE, STOP, levels[verdict.selected])
    return np.where(statuses["choosing"], selected, doses)
