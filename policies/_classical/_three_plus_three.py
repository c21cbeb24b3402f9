"""The 3+3 rule."""

from typing import ClassVar

import numpy as np

from dose_env.engine import TrialBatch
from dose_env.policies._classical._levels import Course, LevelDesign
from dose_env.support import Ints


class ThreePlusThree(LevelDesign):
    """3+3, without de-escalation. It has no target risk, and ignores the protocol's.

    It goes up a level after no DLT in three patients, or one in six. It stops at a level's second
    DLT and chooses the level below, or on passing the top level and chooses that. It then asks
    for its choice until the trial ends, whatever happens.
    """

    name: ClassVar[str] = "3+3"

    def _choose(self, batch: TrialBatch, course: Course) -> Ints:
        failed = course.toxic >= 2
        passed = ~failed & (course.treated >= 3 + 3 * course.toxic)
        stops = course.closes & (failed | (passed & (course.level == len(course.levels) - 1)))
        choice = (course.level - failed)[np.arange(len(batch)), stops.argmax(axis=1)]
        return np.where(stops.any(axis=1), choice, course.current + course.latest(passed))
