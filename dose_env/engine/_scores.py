"""How a trial went. That depends on the truth, so it is kept apart from the trial's state."""

from typing import Annotated

import numpy as np

from dose_env.engine._status import Status
from dose_env.support import Record, inlined
from dose_env.trial import Cohort, Rules, realized_cohort_cost, realized_final_cost, relative_error

STOP_REASONS = "completed", "dlt_limit"


class Score(Record):
    loss: float
    npd: int
    npo: int
    btm: float
    rae: float
    patients: int
    stop_reason: Annotated[int, np.int8]  # an index into STOP_REASONS
    true_mtd: float
    overruled: int  # these two count cohorts
    infeasible: int


#: The fields that have no value where the true MTD is unknown.
NEED_THE_MTD = "npo", "btm", "rae", "true_mtd"


@inlined
def clear_score(score: Score) -> None:
    """Zero the fields that add up over a trial. The others are set when it ends."""
    score.loss = 0.0
    score.npo = score.overruled = score.infeasible = 0


@inlined
def add_to_score(rules: Rules, status: Status, cohort: Cohort, mtd: float, score: Score) -> float:
    """Score a cohort, after which the trial stands at `status`, and return its realized cost."""
    cost = realized_cohort_cost(rules, cohort.dlts, cohort.patients, cohort.dose, mtd)
    if status.done:
        cost += realized_final_cost(rules, cohort.dose, mtd)
        score.npd, score.patients, score.true_mtd = status.dlts, status.n, mtd
        score.btm, score.rae = (
            cohort.dose - mtd,
            relative_error(cohort.dose, mtd, rules.error_floor),
        )
        score.stop_reason = status.n < rules.patients
    score.loss += 0.0 if np.isnan(mtd) else cost
    cohort.overdosed = cohort.patients * (cohort.dose > mtd)
    score.npo += cohort.overdosed
    score.overruled += cohort.overruled
    score.infeasible += cohort.infeasible
    return cost
