"""What the designs that move between levels share: the ladder, and a trial's course along it."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from dose_env.engine import Decide, Design, Status, TrialBatch
from dose_env.policies._base import NamedPolicy
from dose_env.support import Floats, Ints, Number, Records, kernel
from dose_env.trial import Rules, dose_tolerance, is_dlt

MAX_LADDER = 1000

Probability = Annotated[Number, Field(gt=0, lt=1)]


def ladder(design: Design) -> Floats:
    """The protocol's levels, or else steps of the cap from the starting dose."""
    protocol = design.protocol
    if protocol.dose_levels is not None:
        return np.array(protocol.dose_levels)
    step = float(protocol.max_step or protocol.dose_range / 10)
    count = np.ceil((protocol.max_dose - protocol.margin - protocol.start_dose) / step)
    if count > MAX_LADDER:
        raise ValueError(
            f"max_step={step:g} makes a ladder of over {MAX_LADDER:,} levels: give dose_levels"
        )
    return protocol.start_dose + step * np.arange(max(count, 1))


class Course:
    """Trials as a binary design sees them. A dose between levels counts for the one below.

    The arrays of shape (lanes, patients) say how things stood after each patient, and are zero
    from a lane's `n` on.

    Attributes:
        levels: The ladder's doses.
        current: Each lane's level now.
        level: The patient's level.
        dlt: Whether the patient had a DLT.
        treated, toxic: The patients and the DLTs at that level until then.
        closes: Whether the patient is the last of a cohort, after whom a design decides.
    """

    def __init__(self, batch: TrialBatch) -> None:
        rules, self.levels = batch.design.rules, ladder(batch.design)
        self._n = batch.statuses["n"]
        columns = _trace(rules, self.levels, batch.statuses, batch.dose_log, batch.response_log)
        self.level, self.dlt, self.treated, self.toxic, closes = columns
        self.closes, self.current = closes > 0, self.latest(self.level)

    def latest(self, values: np.ndarray) -> np.ndarray:
        """Each lane's entry for its last patient."""
        return values[np.arange(len(values)), np.maximum(self._n - 1, 0)]


class LevelDesign(NamedPolicy):
    @abstractmethod
    def _choose(self, batch: TrialBatch, course: Course) -> Ints:
        """The next level in each lane that has begun. One off the ladder stands for its end."""

    def for_batch(self, batch: TrialBatch) -> Decide:
        ladder(batch.design)
        return self.decide

    def decide(self, batch: TrialBatch) -> Floats:
        course, statuses = Course(batch), batch.statuses
        chosen = self._choose(batch, course).clip(0, len(course.levels) - 1)
        # To stay is to repeat the last dose, which the protocol may have put between levels.
        stays = (chosen == course.current) | (statuses["n"] == 0)
        return np.where(stays, statuses["last_dose"], course.levels[chosen])


@kernel
def _trace(
    packed: Records[Rules],
    levels: Floats,
    statuses: Records[Status],
    doses: Floats,
    responses: Floats,
) -> Ints:
    rules, width = packed[0], max(statuses["n"].max(), 1)
    out, counts = (
        np.zeros((5, len(statuses), width), np.int64),
        np.empty((2, len(levels)), np.int64),
    )
    for lane, status in enumerate(statuses):
        counts[:] = size = 0
        for i in range(status.n):
            dose, dlt = doses[lane, i], is_dlt(rules, responses[lane, i])
            level = max(np.searchsorted(levels, dose + dose_tolerance(rules), "right") - 1, 0)
            counts[0, level] += 1
            counts[1, level] += dlt
            size += 1
            closes = size == rules.cohort_size or i + 1 == status.n or doses[lane, i + 1] != dose
            size *= not closes
            out[0, lane, i], out[1, lane, i], out[4, lane, i] = level, dlt, closes
            out[2, lane, i], out[3, lane, i] = counts[0, level], counts[1, level]
    return out
