"""The ladder of levels, and trials' courses along it, followed one cohort at a time."""

import numpy as np

from dose_env.engine import Design, Status, TrialBatch
from dose_env.support import Floats, Ints, Record, Records, kernel
from dose_env.trial import Rules, cohort_from, dose_tolerance, is_dlt

MAX_LADDER = 1000


def ladder(design: Design) -> Floats:
    """The protocol's levels, or else the largest steps that the caps allow from the start."""
    protocol = design.protocol
    if protocol.dose_levels is not None:
        return np.array(protocol.dose_levels)
    step, ratio = float(protocol.max_step or protocol.dose_range / 10), protocol.max_ratio or np.inf
    top, levels = protocol.max_dose - protocol.margin, [protocol.start_dose]
    # Steps are counted from the last level that the ratio bound, so that no rounding builds up.
    base, steps = protocol.start_dose, 0
    while len(levels) <= MAX_LADDER:
        steps += 1
        if levels[-1] and levels[-1] * ratio < base + steps * step:
            base, steps = levels[-1] * ratio, 0
        if base + steps * step >= top:
            return np.array(levels)
        levels.append(base + steps * step)
    cap = f"max_step={step:g}" if steps else f"max_ratio={ratio:g}"
    raise ValueError(f"{cap} makes a ladder of over {MAX_LADDER:,} levels: give dose_levels")


class Step(Record):
    """A cohort of one lane."""

    lane: int
    dose: float
    first: int  # the position of its first patient in the trial
    patients: int
    dlts: int
    level: int
    treated: int  # these two are at its level so far, itself included
    toxic: int


class Course:
    """Trials as a binary design sees them. A dose between levels counts for the one below.

    Attributes:
        levels: The ladder's doses.
        treated, toxic: The patients and the DLTs at each level. Shape (lanes, levels).
        last: Each lane's last cohort.
    """

    def __init__(self, batch: TrialBatch, levels: Floats) -> None:
        self.levels, self._tolerance = levels, dose_tolerance(batch.design.rules[0])
        self.treated, self.toxic = np.zeros((2, len(batch), len(levels)), np.int64)
        self.last = Step.zeros(len(batch))

    def level_of(self, doses: Floats) -> Ints:
        return self.levels[1:].searchsorted(doses + self._tolerance, side="right")

    def catch_up(self, batch: TrialBatch) -> Records[Step]:
        """Take in the cohorts that `batch` has gained, and return them, each lane's in order."""
        logs, counts = (batch.dose_log, batch.toxicity_log), (self.treated, self.toxic)
        return _catch_up(batch.design.rules, self.levels, batch.statuses, *logs, *counts, self.last)


@kernel
def _catch_up(
    packed: Records[Rules],
    levels: Floats,
    statuses: Records[Status],
    doses: Floats,
    responses: Floats,
    treated: Ints,
    toxic: Ints,
    last: Records[Step],
) -> Records[Step]:
    rules, count, most = packed[0], 0, 0
    for lane, status in enumerate(statuses):
        most += status.n - last[lane].first - last[lane].patients
    steps = np.empty(most, np.asarray(last).dtype)
    for lane, status in enumerate(statuses):
        step = last[lane]
        while step.first + step.patients < status.n:
            step.lane, step.first = lane, step.first + step.patients
            step.patients = cohort_from(doses, lane, step.first, status.n, rules.cohort_size)
            step.dose, step.dlts = doses[lane, step.first], 0
            for patient in range(step.first, step.first + step.patients):
                step.dlts += is_dlt(rules, responses[lane, patient])
            step.level = (
                max(np.searchsorted(levels, step.dose + dose_tolerance(rules), "right"), 1) - 1
            )
            treated[lane, step.level] += step.patients
            toxic[lane, step.level] += step.dlts
            step.treated, step.toxic = treated[lane, step.level], toxic[lane, step.level]
            steps[count] = step
            count += 1
    return steps[:count]  # type: ignore[return-value]
