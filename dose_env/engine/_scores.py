"""How a trial went. That depends on the truth, so it is kept apart from the trial's state."""

from typing import Annotated

import numpy as np

from dose_env.engine._status import Status
from dose_env.support import Record, inlined
from dose_env.trial import (
    STOP,
    Cohort,
    Rules,
    TrialProtocol,
    estimate_cost,
    estimate_error,
    is_over,
)

STOP_REASONS = "completed", "dlt_limit", "stopped"
COMPLETED, DLT_LIMIT, STOPPED = range(3)


def stop_reasons(protocol: TrialProtocol) -> tuple[str, ...]:
    """Those that can occur: a policy may stop a trial only where the estimate is chosen."""
    return STOP_REASONS if protocol.estimate == "chosen" else STOP_REASONS[:STOPPED]


@inlined
def stop_reason(rules: Rules, n: int, dlts: int) -> int:
    """Why treatment ended, in a trial where it has."""
    if n >= rules.patients:
        return COMPLETED
    return DLT_LIMIT if is_over(rules, n, dlts) else STOPPED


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
    final_dose: float  # NaN for none


#: The fields that have no value where the true MTD is unknown.
NEED_THE_MTD = "npo", "btm", "rae", "true_mtd"


@inlined
def clear_score(score: Score) -> None:
    """Zero the fields that add up over a trial. The others are set when it ends."""
    score.loss = 0.0
    score.npo = score.overruled = score.infeasible = 0


@inlined
def add_to_score(cohort: Cohort, cost: float, score: Score) -> None:
    score.loss += cost
    score.npo += cohort.overdosed
    score.overruled += cohort.overruled
    score.infeasible += cohort.infeasible


@inlined
def close_score(rules: Rules, status: Status, mtd: float, is_right: bool, score: Score) -> float:
    """Score a trial that has just ended, and return the cost of its estimate."""
    estimate, found = status.final_dose, status.final_dose != STOP
    score.npd, score.patients, score.true_mtd = status.dlts, status.n, mtd
    score.stop_reason = stop_reason(rules, status.n, status.dlts)
    score.final_dose = estimate if found else np.nan
    score.rae = estimate_error(rules, estimate, mtd, is_right)
    score.btm = estimate - mtd if found else 0.0 - mtd * score.rae
    return estimate_cost(rules, score.rae, is_right)
