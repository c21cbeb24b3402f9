"""The part of a trial's loss that no policy avoids, because the protocol cannot reach the MTD."""

import math

import numpy as np

from dose_env.engine import Trials
from dose_env.support import Bools, Floats, Records, kernel
from dose_env.trial import (
    STOP,
    Rules,
    are_right,
    choice_interval,
    cohorts_left,
    dose_options,
    estimate_cost,
    estimate_error,
)


def unreachable(trials: Trials) -> Floats:
    """What the best estimate within the protocol's reach would cost in each trial."""
    design, truths, lanes = trials.batch.design, trials.truths, len(trials.batch)
    if not trials.mtd_known:
        return np.full(lanes, np.nan)
    protocol, (low, high) = design.protocol, _reach(design.rules)
    if protocol.dose_levels is None:
        # Doses keep a margin inside the range, which is no obstacle worth a figure.
        estimates = [truths.mtd.clip(low - 2 * protocol.margin, high + 2 * protocol.margin)]
    else:
        estimates = [np.full(lanes, dose) for dose in protocol.dose_levels if low <= dose <= high]
    if protocol.estimate == "chosen":
        estimates.append(np.full(lanes, STOP))
    costs = [
        _costs(design.rules, each, truths.mtd, are_right(design.rules, truths, each))
        for each in estimates
    ]
    return np.min(costs, axis=0)


@kernel
def _reach(packed: Records[Rules]) -> tuple[float, float]:
    """The lowest and the highest estimate, if no α bound held a policy back."""
    rules = packed[0]
    if rules.chooses:
        return choice_interval(rules)
    low = high = rules.start_dose
    for _cohort in range(cohorts_left(rules, 0) - 1):
        low, _, _ = dose_options(rules, 1, low, math.inf)
        _, high, _ = dose_options(rules, 1, high, math.inf)
    return low, high


@kernel
def _costs(packed: Records[Rules], estimates: Floats, mtds: Floats, right: Bools) -> Floats:
    rules, costs = packed[0], np.empty(len(mtds))
    for lane in range(len(mtds)):
        error = estimate_error(rules, estimates[lane], mtds[lane], right[lane])
        costs[lane] = estimate_cost(rules, error, right[lane])
    return costs
