"""Where a trial stands between cohorts: its totals, and what may happen next."""

import numpy as np

from dose_env.support import POLICY, Floats, Record, Records, inlined, kernel, subkey
from dose_env.trial import Cohort, Rules, choice_interval, dose_options, is_over


class Status(Record):
    n: int
    dlts: int
    last_dose: float
    last_patients: int  # in the last cohort
    low: float  # the ends of the admissible interval
    high: float
    ewoc: float  # EWOC's dose, while treatment goes on
    key: int  # for the trial's decisions
    final_dose: float  # once done: the MTD's estimate, or STOP
    choosing: bool  # whether treatment has ended, and the estimate is still to be named
    done: bool


@inlined
def settle(rules: Rules, status: Status, quantile: float) -> None:
    """Work out what may happen next, from the totals and the MTD's α-quantile."""
    over = status.choosing | is_over(rules, status.n, status.dlts)
    if rules.chooses:
        status.choosing = over and not status.done
    else:
        status.done, status.final_dose = over, status.last_dose
    if status.done:
        status.low = status.high = status.ewoc = status.last_dose
    elif status.choosing:
        status.low, status.high = choice_interval(rules)
        status.ewoc = status.last_dose
    else:
        options = dose_options(rules, status.n, status.last_dose, quantile)
        status.low, status.high, status.ewoc = options


@inlined
def open_status(rules: Rules, status: Status) -> None:
    """Stand before the first patient."""
    status.n = status.dlts = status.last_patients = 0
    status.last_dose = rules.start_dose
    status.choosing = status.done = False
    settle(rules, status, np.inf)


@inlined
def add_to_status(rules: Rules, status: Status, cohort: Cohort, quantile: float) -> None:
    status.n += cohort.patients
    status.dlts += cohort.dlts
    status.last_dose, status.last_patients = cohort.dose, cohort.patients
    settle(rules, status, quantile)


@inlined
def stop_treatment(rules: Rules, status: Status) -> None:
    status.choosing = True
    settle(rules, status, np.inf)


@inlined
def choose(rules: Rules, status: Status, estimate: float) -> None:
    status.done, status.final_dose = True, estimate
    settle(rules, status, np.inf)


@kernel
def settle_lanes(packed: Records[Rules], statuses: Records[Status], quantiles: Floats) -> None:
    for lane in range(len(statuses)):
        settle(packed[0], statuses[lane], quantiles[lane])


@inlined
def decision_key(status: Status, label: int) -> int:
    """A key for one use in one decision, fixed by the trial and the cohort."""
    return subkey(subkey(status.key, label), -status.n if status.choosing else status.n)


@inlined
def policy_key(status: Status) -> int:
    """The key from which a policy draws."""
    return decision_key(status, POLICY)
