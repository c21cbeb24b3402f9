"""What `info` says of a step, and of a trial that has ended."""

from typing import Any

import numpy as np

from dose_env.engine import NEED_THE_MTD, STOP_REASONS, Score, Status, Trials
from dose_env.support import Bools, Ints, OwnsArrays, Record, Records, in_place
from dose_env.trial import Cohort

_STOP_REASONS = np.array(STOP_REASONS, dtype=object)
_OUTCOMES = "loss", "npd", "npo", "btm", "rae", "patients", "stop_reason", "true_mtd"


class StepInfo(Record):
    dose: float
    dlts: int
    overruled: bool
    infeasible: bool
    cost: float


class Infos(OwnsArrays):
    """Makes `info` from the engine's records of its last step."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._steps = StepInfo.zeros(len(trials.batch))
        self._every_lane = np.ones(len(trials.batch), bool)
        unknown = () if trials.mtd_known else NEED_THE_MTD
        self._outcomes = [name for name in _OUTCOMES if name not in unknown]

    def of_only_lane(self) -> tuple[dict[str, Any], bool]:
        """A single env's `info`, and whether its trial has ended."""
        trials = self._trials
        done = _fill_steps(trials.cohorts, trials.batch.statuses, self._every_lane, self._steps)
        info = dict(zip(StepInfo.fields, self._steps.item()))  # noqa: B905 (`strict` is slow)
        if done:
            score = dict(zip(Score.fields, trials.scores.item(), strict=True))
            info |= {name: score[name] for name in self._outcomes}
            info["stop_reason"] = STOP_REASONS[info["stop_reason"]]
        return info, done

    def of_lanes(self, stepped: Bools, ended: Bools) -> dict[str, Any]:
        """A vector env's `info`: a column for each key that some lane has, with its mask."""
        if not stepped.any():
            return {}
        trials = self._trials
        _fill_steps(trials.cohorts, trials.batch.statuses, stepped, self._steps)
        infos = with_masks({name: self._steps[name].copy() for name in StepInfo.fields}, stepped)
        if ended.any():
            infos |= with_masks(self._outcome_columns(np.flatnonzero(ended)), ended)
        return infos

    def _outcome_columns(self, lanes: Ints) -> dict[str, Any]:
        outcomes = {name: self._trials.scores[name][lanes] for name in self._outcomes}
        outcomes["stop_reason"] = _STOP_REASONS[outcomes["stop_reason"]]
        columns = {}
        for name, values in outcomes.items():
            blank = np.empty if values.dtype == object else np.zeros  # `None` in other lanes
            columns[name] = blank(len(self._steps), values.dtype)
            columns[name][lanes] = values
        return columns


def with_masks(columns: dict[str, Any], lanes: Bools) -> dict[str, Any]:
    """Gymnasium's form, in which `_key` says which lanes have `key`."""
    return columns | {f"_{key}": lanes.copy() for key in columns}


@in_place
def _fill_steps(
    cohorts: Records[Cohort], statuses: Records[Status], lanes: Bools, steps: Records[StepInfo]
) -> bool:
    """Describe the last step in `lanes`, with zeros elsewhere. Say whether lane 0 is done."""
    for lane in range(len(lanes)):
        cohort, step, shown = cohorts[lane], steps[lane], lanes[lane]
        step.dose = cohort.dose if shown else 0.0
        step.dlts = statuses[lane].dlts if shown else 0
        step.overruled = cohort.overruled and shown
        step.infeasible = cohort.infeasible and shown
        step.cost = step.infeasible
    return statuses[0].done
