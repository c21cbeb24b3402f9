"""The rules of a trial, each written once, for the engine and the planners to compile in."""

import math
from typing import Annotated

import numpy as np

from dose_env.support import Floats, Record, Records, clip, inlined, kernel
from dose_env.trial._protocol import MAX_LEVELS, TrialProtocol
from dose_env.trial._weights import Weights


class Rules(Record):
    """A protocol and the loss's weights, in the form that kernels take."""

    min_dose: float
    dose_range: float
    margin: float
    floor: float  # the lowest and the highest dose that may be given
    ceiling: float
    start_dose: float
    max_step: float
    threshold: float
    patients: int
    cohort_size: int
    max_dlts: int
    dlt_weight: float
    overdose_weight: float
    error_weight: float
    only_escalation: bool
    overdose_control: bool
    round_up: bool
    level_count: int
    levels: Annotated[Floats, (float, MAX_LEVELS)]


def pack_rules(protocol: TrialProtocol, weights: Weights) -> Records[Rules]:
    levels = protocol.dose_levels or ()
    return Rules.one(
        min_dose=protocol.min_dose,
        dose_range=protocol.dose_range,
        margin=protocol.margin,
        floor=protocol.min_dose + protocol.margin,
        ceiling=protocol.max_dose - protocol.margin,
        start_dose=protocol.start_dose,
        max_step=min(protocol.max_step or math.inf, protocol.dose_range),
        threshold=protocol.threshold,
        patients=protocol.patients,
        cohort_size=protocol.cohort_size,
        max_dlts=protocol.max_dlts,
        dlt_weight=weights.dlt,
        overdose_weight=weights.overdose,
        error_weight=weights.error,
        only_escalation=protocol.only_escalation,
        overdose_control=protocol.overdose_control,
        round_up=protocol.rounding == "up",
        level_count=len(levels),
        levels=np.pad(levels, (0, MAX_LEVELS - len(levels))),
    )


@inlined
def cohort_size(rules: Rules, n: int) -> int:
    return min(rules.cohort_size, rules.patients - n)


@inlined
def cohorts_left(rules: Rules, n: int) -> int:
    return max(-((n - rules.patients) // rules.cohort_size), 0)


@inlined
def is_dlt(rules: Rules, response: float) -> bool:
    return response >= rules.threshold


@inlined
def is_over(rules: Rules, n: int, dlts: int) -> bool:
    return (n >= rules.patients) | (dlts > rules.max_dlts)


@inlined
def cohort_cost(rules: Rules, dlts: float, overdosed: float) -> float:
    """What a cohort adds to the loss, from its counts or from their expectations."""
    return rules.dlt_weight * dlts + rules.overdose_weight * overdosed


@inlined
def realized_cohort_cost(rules: Rules, dlts: int, size: int, dose: float, mtd: float) -> float:
    return cohort_cost(rules, dlts, size * (dose > mtd))


@inlined
def relative_error(dose: float, mtd: float) -> float:
    return abs(dose - mtd) / mtd


@inlined
def realized_final_cost(rules: Rules, dose: float, mtd: float) -> float:
    """The last dose is the estimate of the MTD, even after an early stop."""
    return rules.error_weight * relative_error(dose, mtd)


@inlined
def protocol_interval(rules: Rules, last_dose: float, cohorts: int) -> tuple[float, float]:
    """The doses that the cap and Only Escalation allow `cohorts` on. At 1, the paper's I(s)."""
    low = clip(last_dose, rules.floor, rules.ceiling) if rules.only_escalation else rules.floor
    return low, clip(last_dose + cohorts * rules.max_step, low, rules.ceiling)


@inlined
def ewoc_dose(rules: Rules, last_dose: float, quantile: float) -> float:
    """The MTD's α-quantile, moved inward, then capped, then held: the paper's π₀."""
    low, high = protocol_interval(rules, last_dose, 1)
    return clip(quantile - rules.margin, low, high)


@inlined
def is_infeasible(n: int, dose: float, quantile: float) -> bool:
    """Whether r(dose) > α. Risk rises with dose, so that holds from the α-quantile up."""
    return (n > 0) & (dose >= quantile)


@inlined
def dose_options(
    rules: Rules, n: int, last_dose: float, quantile: float
) -> tuple[float, float, float]:
    """The lowest admissible dose, the highest, and EWOC's, in a trial that goes on."""
    if n == 0:
        return rules.start_dose, rules.start_dose, rules.start_dose
    if rules.level_count:
        return _level_options(rules, last_dose, quantile)
    low, high = protocol_interval(rules, last_dose, 1)
    ewoc = ewoc_dose(rules, last_dose, quantile)
    return low, ewoc if rules.overdose_control else high, ewoc


@inlined
def admit(rules: Rules, request: float, low: float, high: float) -> float:
    """The dose given for a request: moved into the admissible interval, then down to a level."""
    dose = clip(request, low, high)
    return max(low, level_at_most(rules, dose)) if rules.level_count and dose < high else dose


@inlined
def dose_tolerance(rules: Rules) -> float:
    """Doses this close are one dose. It absorbs rounding, and is well inside the margin."""
    return 0.01 * rules.margin


@kernel
def level_at_most(rules: Rules, dose: float) -> float:
    """The highest level that is no higher than `dose`, or −∞."""
    for index in range(rules.level_count - 1, -1, -1):
        if rules.levels[index] <= dose + dose_tolerance(rules):
            return rules.levels[index]
    return -math.inf


@kernel
def level_above(rules: Rules, dose: float) -> float:
    """The lowest level that is strictly higher than `dose`, or ∞."""
    for index in range(rules.level_count):
        if rules.levels[index] > dose:
            return rules.levels[index]
    return math.inf


@kernel
def _level_options(rules: Rules, last_dose: float, quantile: float) -> tuple[float, float, float]:
    low, high = protocol_interval(rules, last_dose, 1)
    lowest, highest = level_above(rules, low - dose_tolerance(rules)), level_at_most(rules, high)
    if rules.round_up:
        ewoc = min(level_above(rules, quantile), highest)
    else:
        ewoc = level_at_most(rules, ewoc_dose(rules, last_dose, quantile))
    top = ewoc if rules.overdose_control else highest
    # A history may have ended between levels, so a hold need not be on one.
    fallback = low if rules.only_escalation or highest < lowest else lowest
    if top < lowest:
        return fallback, fallback, fallback
    return lowest, top, max(ewoc, lowest)
