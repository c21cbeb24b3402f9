"""The 3+3 rule."""

from typing import ClassVar

import numpy as np

from dose_env.engine import TrialBatch
from dose_env.policies._classical._course import Course, Step
from dose_env.policies._classical._levels import NONE, LevelDesign, Rule, Verdict
from dose_env.support import Bools, Ints, Record, Records, kernel


class ThreePlusThree(LevelDesign):
    """The 3+3 rule: climb the levels until one has two DLTs. It ignores the target risk.

    It goes up a level after no DLT in three patients, or one in six. It stops at a level's second
    DLT and chooses the level below, or on passing the top level and chooses that. If treatment
    ends sooner, it chooses the level that it would have given next. Where it may not stop, it asks
    for its choice until the trial ends, whatever happens.

    Args:
        de_escalation: After a second DLT, go down a level and bring that to six patients, and so
            on down, as Korn et al. (1994) do. It chooses the first with at most one DLT in six.
    """

    name: ClassVar[str] = "3+3"

    de_escalation: bool = False

    def _rule(self, batch: TrialBatch, course: Course) -> Rule:
        standings = _Standing.one(ceiling=len(course.levels) - 1).repeat(len(batch))
        has_six = np.zeros(course.treated.shape, bool)

        def rule(batch: TrialBatch, steps: Records[Step]) -> Verdict:
            _follow(steps, self.de_escalation, standings, has_six)
            following, ceiling = standings["following"], standings["ceiling"]
            highest: Ints = np.where(standings["ended"], NONE, ceiling)
            return Verdict(following, highest, np.minimum(following, ceiling))

        return rule


class _Standing(Record):
    following: int  # the next level; once it has ended, its choice
    ceiling: int  # the highest level below all that have had two DLTs
    ended: bool


@kernel
def _follow(
    steps: Records[Step], de_escalation: bool, standings: Records[_Standing], has_six: Bools
) -> None:
    top = has_six.shape[1] - 1
    for step in steps:
        standing = standings[step.lane]
        has_six[step.lane, step.level] = step.treated >= 6
        if step.toxic >= 2:
            standing.ceiling = min(standing.ceiling, step.level - 1)
        if standing.ended:
            continue
        passed = step.treated >= 3 + 3 * step.toxic
        standing.following = min(step.level + passed, standing.ceiling)
        if standing.ceiling == top:
            standing.ended = passed and step.level == top
        elif de_escalation and standing.ceiling != NONE:
            standing.ended = has_six[step.lane, standing.ceiling]
            if standing.ended:
                standing.following = standing.ceiling
        else:
            standing.ended = True
