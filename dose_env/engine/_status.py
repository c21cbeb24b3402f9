"""Where a trial stands between cohorts: its totals, and what may happen next."""

import numpy as np

from dose_env.support import POLICY, Floats, Record, Records, inlined, kernel, subkey
from dose_env.trial import Cohort, Rules, dose_options, is_over


class Status(Record):
    n: int
    dlts: int
    last_dose: float
    last_patients: int  # in the last cohort
    low: float  # the ends of the admissible interval
    high: float
    ewoc: float  # EWOC's dose
    key: int  # for the trial's decisions
    done: bool


@inlined
def settle(rules: Rules, status: Status, quantile: float) -> None:
    """Work out what may happen next, from the totals and the MTD's α-quantile."""
    status.done = is_over(rules, status.n, status.dlts)
    if status.done:
        status.low = status.high = status.ewoc = status.last_dose
    else:
        options = dose_options(rules, status.n, status.last_dose, quantile)
        status.low, status.high, status.ewoc = options


@inlined
def open_status(rules: Rules, status: Status) -> None:
    """Stand before the first patient."""
    status.n = status.dlts = status.last_patients = 0
    status.last_dose = rules.start_dose
    settle(rules, status, np.inf)


@inlined
def add_to_status(rules: Rules, status: Status, cohort: Cohort, quantile: float) -> None:
    status.n += cohort.patients
    status.dlts += cohort.dlts
    status.last_dose, status.last_patients = cohort.dose, cohort.patients
    settle(rules, status, quantile)


@kernel
def settle_lanes(packed: Records[Rules], statuses: Records[Status], quantiles: Floats) -> None:
    for lane in range(len(statuses)):
        settle(packed[0], statuses[lane], quantiles[lane])


@inlined
def policy_key(status: Status) -> int:
    """The key from which a policy draws, fixed by the trial and the cohort."""
    return subkey(subkey(status.key, POLICY), status.n)
