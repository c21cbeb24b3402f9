"""What `info` says of a reset, of a step, and of a trial that has ended."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import COMPLETED, NEED_THE_MTD, STOP_REASONS, Score, Status, Trials
from dose_env.support import (
    Bools,
    Floats,
    OwnsArrays,
    Records,
    check_choice,
    in_place,
    inlined,
    kernel,
)
from dose_env.trial import Cohort

COSTS = "infeasible", "dlts", "overdoses"

_DLTS, _OVERDOSES = COSTS.index("dlts"), COSTS.index("overdoses")
_STOP_REASONS = np.array([*STOP_REASONS, None], dtype=object)
_OUTCOMES = "loss", "npd", "npo", "btm", "rae", "patients", "stop_reason", "true_mtd"


# In the order in which `_fill_steps` takes their columns.
_STEP_TYPES = {
    "dose": np.dtype(float),
    "dlts": np.dtype(np.int64),
    "overruled": np.dtype(bool),
    "infeasible": np.dtype(bool),
    "cost": np.dtype(float),
}

# The rows that `_write_outcomes` fills, which are the numeric form's keys at the end.
_NUMERIC_OUTCOMES = (
    "loss",
    "npd",
    "npo",
    "btm",
    "rae",
    "patients",
    "stopped_early",
    "true_mtd",
    "final_dose",
    "no_dose",
)
_LOSS, _NPD, _NPO, _BTM, _RAE, _PATIENTS, _EARLY, _TRUE_MTD, _FINAL_DOSE, _NO_DOSE = range(10)
_WHOLE_TYPES = {"npd": np.int64, "npo": np.int64, "patients": np.int64, "no_dose": bool}


class FullInfo(OwnsArrays):
    """Each key comes when it has something to say, with the type that suits it.

    A single env has one lane. A vector env gets a column for each key, with a mask. Its `stepped`
    lanes have just taken a step, and its `fresh` ones have just been reset.
    """

    def __init__(self, trials: Trials, cost: str, privileged: bool) -> None:
        self._cost = COSTS.index(check_choice("cost", cost, COSTS))
        if not isinstance(privileged, bool | np.bool_):
            raise ValueError(f"privileged must be True or False, got {privileged!r}")
        if not trials.mtd_known and (privileged or cost == "overdoses"):
            wanted = "privileged=True" if privileged else "cost='overdoses'"
            raise ValueError(f"{wanted} needs a true MTD, and this scenario has none")
        self._trials, self._privileged = trials, privileged
        unknown = () if trials.mtd_known else NEED_THE_MTD
        self._outcomes = [name for name in _OUTCOMES if name not in unknown]
        if trials.batch.protocol.estimate == "chosen":
            self._outcomes += ["final_dose", "no_dose"]

    def at_reset(self) -> dict[str, Any]:
        return {"true_mtd": self._trials.truths.mtd.item()} if self._privileged else {}

    def at_step(self) -> tuple[dict[str, Any], bool]:
        """A single env's `info`, and whether its trial has ended."""
        trials = self._trials
        dose, dlts, overruled, infeasible, cost, done = _only_step(
            trials.cohorts, trials.batch.statuses, self._cost
        )
        info = {
            "dose": dose,
            "dlts": dlts,
            "overruled": overruled,
            "infeasible": infeasible,
            "cost": cost,
        }
        if self._privileged:
            info["true_mtd"] = trials.truths.mtd.item()
        if done:
            info |= self._ending()
        return info, done

    def of_lanes(self, stepped: Bools, fresh: Bools, ended: Bools) -> dict[str, Any]:
        infos = {}
        if np.count_nonzero(stepped):
            steps = {key: np.empty(len(stepped), kind) for key, kind in _STEP_TYPES.items()}
            records = self._trials.cohorts, self._trials.batch.statuses
            _fill_steps(*records, self._cost, stepped, *steps.values())
            infos = with_masks(steps, stepped)
        if np.count_nonzero(ended):
            infos |= with_masks(self._outcome_columns(ended), ended)
        if self._privileged and (shown := stepped | fresh).any():
            infos |= with_masks({"true_mtd": self._trials.truths.mtd * shown}, shown)
        return infos

    def _ending(self) -> dict[str, Any]:
        """`info` holds no NaN, so a choice of none is a dose of zero, with a flag."""
        score = dict(zip(Score.fields, self._trials.scores.item(), strict=True))
        score["stop_reason"] = STOP_REASONS[score["stop_reason"]]
        score["no_dose"] = math.isnan(score["final_dose"])
        if score["no_dose"]:
            score["final_dose"] = 0.0
        return {name: score[name] for name in self._outcomes}

    def _outcome_columns(self, ended: Bools) -> dict[str, Any]:
        """Zero in the other lanes, and `None` for a reason."""
        block, scores = np.zeros((len(_NUMERIC_OUTCOMES), len(ended))), self._trials.scores
        _fill_outcomes(scores, ended, block)
        block_rows = dict(zip(_NUMERIC_OUTCOMES, block, strict=True))
        columns = {name: block_rows.get(name) for name in self._outcomes}
        columns["stop_reason"] = _STOP_REASONS.take(np.where(ended, scores["stop_reason"], -1))
        whole = columns.keys() & _WHOLE_TYPES
        return columns | {name: block_rows[name].astype(_WHOLE_TYPES[name]) for name in whole}


class NumericInfo(FullInfo):
    """The same keys every time, each a float64, and zero where it has nothing to say."""

    def __init__(self, trials: Trials, cost: str, privileged: bool) -> None:
        super().__init__(trials, cost, privileged)
        outcomes = ["stopped_early" if name == "stop_reason" else name for name in self._outcomes]
        self._zeros = dict.fromkeys([*_STEP_TYPES, *outcomes], np.float64(0))
        self._masks = [f"_{key}" for key in self._zeros]
        self._rows = [*_STEP_TYPES, *_NUMERIC_OUTCOMES]
        self._unwanted = [key for key in self._rows if key not in self._zeros]

    def at_reset(self) -> dict[str, Any]:
        return self._as_numbers(super().at_reset())

    def at_step(self) -> tuple[dict[str, Any], bool]:
        info, done = FullInfo.at_step(self)
        if done:
            info["stopped_early"] = info.pop("stop_reason") != "completed"
        return self._as_numbers(info), done

    def of_lanes(self, stepped: Bools, fresh: Bools, ended: Bools) -> dict[str, Any]:
        trials, shown, count = self._trials, stepped | fresh, len(self._masks)
        block = np.zeros((len(self._rows), len(shown)))
        _fill_block(
            trials.cohorts, trials.batch.statuses, trials.scores, self._cost, stepped, ended, block
        )
        infos = dict(zip(self._rows, block, strict=True))
        for key in self._unwanted:
            del infos[key]
        if self._privileged:
            infos["true_mtd"][:] = self._trials.truths.mtd * shown
        infos.update(zip(self._masks, shown[None].repeat(count, axis=0), strict=True))
        return infos

    def _as_numbers(self, info: dict[str, Any]) -> dict[str, Any]:
        numbers = self._zeros.copy()
        for key, value in info.items():
            if value:
                numbers[key] = np.float64(value)
        return numbers


INFOS = {"full": FullInfo, "numeric": NumericInfo}


def with_masks(columns: dict[str, Any], lanes: Bools) -> dict[str, Any]:
    """Gymnasium's form, in which `_key` says which lanes have `key`."""
    return columns | {f"_{key}": lanes.copy() for key in columns}


@inlined
def _dose(cohort: Cohort) -> float:
    """The dose given or named. `info` holds only finite numbers, so `STOP` is zero."""
    return max(cohort.estimate, 0.0)


@inlined
def _cost(cohort: Cohort, kind: int) -> float:
    if kind == _DLTS:
        return float(cohort.dlts)
    if kind == _OVERDOSES:
        return float(cohort.overdosed)
    return 1.0 if cohort.infeasible else 0.0


@in_place
def _only_step(
    cohorts: Records[Cohort], statuses: Records[Status], cost: int
) -> tuple[float, int, bool, bool, float, bool]:
    """A single env's last step, and whether it is done. A tuple reads quicker than a record."""
    cohort, status = cohorts[0], statuses[0]
    dose, charge = _dose(cohort), _cost(cohort, cost)
    return dose, status.dlts, cohort.overruled, cohort.infeasible, charge, status.done


@inlined
def _write_steps(
    cohorts: Records[Cohort],
    statuses: Records[Status],
    cost: int,
    lanes: Bools,
    doses: Floats,
    dlts: NDArray,
    overruled: NDArray,
    infeasible: NDArray,
    costs: Floats,
) -> None:
    """Describe the last step in `lanes`, with zeros elsewhere."""
    for lane in range(len(lanes)):
        cohort, shown = cohorts[lane], lanes[lane]
        doses[lane] = _dose(cohort) if shown else 0.0
        dlts[lane] = statuses[lane].dlts if shown else 0
        overruled[lane] = cohort.overruled & shown
        infeasible[lane] = cohort.infeasible & shown
        costs[lane] = _cost(cohort, cost) if shown else 0.0


@inlined
def _write_outcomes(scores: Records[Score], ended: Bools, out: Floats) -> None:
    for lane in range(len(ended)):
        if ended[lane]:
            score = scores[lane]
            out[_LOSS, lane], out[_NPD, lane], out[_NPO, lane] = score.loss, score.npd, score.npo
            out[_BTM, lane], out[_RAE, lane] = score.btm, score.rae
            out[_PATIENTS, lane], out[_TRUE_MTD, lane] = score.patients, score.true_mtd
            out[_EARLY, lane] = score.stop_reason != COMPLETED
            out[_NO_DOSE, lane] = np.isnan(score.final_dose)
            out[_FINAL_DOSE, lane] = 0.0 if np.isnan(score.final_dose) else score.final_dose


# The same loops, for Python to call.
_fill_steps = in_place(cast(Any, _write_steps).py_func)
_fill_outcomes = in_place(cast(Any, _write_outcomes).py_func)


@in_place
def _fill_block(
    cohorts: Records[Cohort],
    statuses: Records[Status],
    scores: Records[Score],
    cost: int,
    stepped: Bools,
    ended: Bools,
    block: Floats,
) -> None:
    """Write a row for each key of a step, and then one for each outcome."""
    _write_steps(cohorts, statuses, cost, stepped, block[0], block[1], block[2], block[3], block[4])
    _write_outcomes(scores, ended, block[5:])


def step_costs(cohorts: Records[Cohort], cost: str) -> Floats:
    """What `info["cost"]` says of each lane's last step."""
    return _costs(cohorts, COSTS.index(cost))


@kernel
def _costs(cohorts: Records[Cohort], kind: int) -> Floats:
    costs = np.empty(len(cohorts))
    for lane, cohort in enumerate(cohorts):
        costs[lane] = _cost(cohort, kind)
    return costs
