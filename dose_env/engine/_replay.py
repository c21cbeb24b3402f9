"""Going through a batch's recorded cohorts again, for a policy with a memory or a model."""

import numpy as np

from dose_env.engine._batch import TrialBatch, new_batch
from dose_env.engine._status import Status, add_to_status, stop_treatment
from dose_env.engine._task import Design
from dose_env.support import BELIEF, Bools, Floats, OwnsArrays, Records, kernel, subkeys
from dose_env.trial import Cohort, Rules, cohort_from, record_cohorts


class Replay(OwnsArrays):
    """The trials of a batch from their start, as they look under `design`.

    Attributes:
        batch: Those trials, as far as they have been replayed.
    """

    def __init__(self, source: TrialBatch, design: Design) -> None:
        lanes, keys = len(source), source.statuses["key"].copy()
        self.batch = new_batch(design, lanes, source.dose_log.shape[1])
        self.batch.statuses["key"] = keys
        self.batch.beliefs.restart(np.arange(lanes), subkeys(keys, BELIEF))
        self._cohorts = Cohort.zeros(lanes)

    def behind(self, source: TrialBatch) -> Bools:
        """The lanes in which `source` has come further."""
        ours, theirs = self.batch.statuses, source.statuses
        return (ours["n"] < theirs["n"]) | (ours["choosing"] < theirs["choosing"])

    def advance(self, source: TrialBatch) -> None:
        """Take the next step of each lane that is behind: a cohort, or the end of treatment."""
        batch, cohorts, rules = self.batch, self._cohorts, self.batch.design.rules
        logs = source.dose_log, source.toxicity_log, batch.toxicity_log
        _copy_cohorts(rules, batch.statuses, source.statuses, cohorts, *logs)
        record_cohorts(rules, cohorts, batch.dose_log, batch.toxicity_log)
        batch.beliefs.update(cohorts, batch.toxicity_log)
        _add_cohorts(rules, cohorts, batch.beliefs.quantile, batch.statuses, source.statuses)

    def catch_up(self, source: TrialBatch) -> TrialBatch:
        while self.behind(source).any():
            self.advance(source)
        return self.batch


@kernel
def _copy_cohorts(
    packed: Records[Rules],
    statuses: Records[Status],
    ends: Records[Status],
    cohorts: Records[Cohort],
    doses: Floats,
    responses: Floats,
    copied: Floats,
) -> None:
    for lane in range(len(cohorts)):
        cohort, first = cohorts[lane], statuses[lane].n
        size = cohort_from(doses, lane, first, ends[lane].n, packed[0].cohort_size)
        cohort.first, cohort.patients = first, size
        cohort.dose = doses[lane, first] if size else statuses[lane].last_dose
        for patient in range(first, first + size):
            copied[lane, patient] = responses[lane, patient]


@kernel
def _add_cohorts(
    packed: Records[Rules],
    cohorts: Records[Cohort],
    quantiles: Floats,
    statuses: Records[Status],
    ends: Records[Status],
) -> None:
    for lane in range(len(cohorts)):
        if cohorts[lane].patients:
            add_to_status(packed[0], statuses[lane], cohorts[lane], quantiles[lane])
        elif ends[lane].choosing:
            stop_treatment(packed[0], statuses[lane])
