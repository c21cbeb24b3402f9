"""The rules of a trial, each written once, for the engine and the planners to compile in."""

import math

import numpy as np

from dose_env._jit import inlined, kernel
from dose_env._protocol import MAX_LEVELS, TrialProtocol
from dose_env._types import Record, Records
from dose_env._weights import Weights

RULES = np.dtype(
    [
        ("min_dose", "f8"),
        ("dose_range", "f8"),
        ("margin", "f8"),
        ("floor", "f8"),
        ("ceiling", "f8"),
        ("start_dose", "f8"),
        ("max_step", "f8"),
        ("threshold", "f8"),
        ("patients", "i8"),
        ("cohort_size", "i8"),
        ("max_dlts", "i8"),
        ("dlt_weight", "f8"),
        ("overdose_weight", "f8"),
        ("error_weight", "f8"),
        ("only_escalation", "?"),
        ("overdose_control", "?"),
        ("round_up", "?"),
        ("level_count", "i8"),
        ("levels", "f8", (MAX_LEVELS,)),
    ],
    align=True,
)


def pack_rules(protocol: TrialProtocol, weights: Weights) -> Records:
    """The protocol and weights as a `RULES` array of length one: numba's fastest way in."""
    rules = np.zeros(1, RULES)
    for name in set(RULES.names or ()) & set(dir(protocol)) - {"max_step"}:
        rules[name] = getattr(protocol, name)
    rules["floor"] = protocol.min_dose + protocol.margin
    rules["ceiling"] = protocol.max_dose - protocol.margin
    rules["max_step"] = min(protocol.max_step or math.inf, protocol.dose_range)
    rules["dlt_weight"], rules["overdose_weight"], rules["error_weight"] = weights
    levels = protocol.dose_levels or ()
    rules["round_up"] = protocol.rounding == "up"
    rules["level_count"] = len(levels)
    rules["levels"][0, : len(levels)] = levels
    return rules


@inlined
def clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))


@inlined
def cohort_size(rules: Record, n: int) -> int:
    return min(rules.cohort_size, rules.patients - n)


@inlined
def cohorts_left(rules: Record, n: int) -> int:
    return max(-((n - rules.patients) // rules.cohort_size), 0)


@inlined
def is_dlt(rules: Record, response: float) -> bool:
    return response >= rules.threshold


@inlined
def is_over(rules: Record, n: int, dlts: int) -> bool:
    return (n >= rules.patients) | (dlts > rules.max_dlts)


@inlined
def cohort_cost(rules: Record, dlts: float, overdosed: float) -> float:
    """What a cohort adds to the loss, from its counts or from their expectations."""
    return rules.dlt_weight * dlts + rules.overdose_weight * overdosed


@inlined
def realized_cohort_cost(rules: Record, dlts: int, size: int, dose: float, mtd: float) -> float:
    return cohort_cost(rules, dlts, size * (dose > mtd))


@inlined
def relative_error(dose: float, mtd: float) -> float:
    return abs(dose - mtd) / mtd


@inlined
def realized_final_cost(rules: Record, dose: float, mtd: float) -> float:
    """The last dose is the estimate of the MTD, even after an early stop."""
    return rules.error_weight * relative_error(dose, mtd)


@inlined
def protocol_interval(rules: Record, last_dose: float, cohorts: int) -> tuple[float, float]:
    """The doses that the cap and Only Escalation allow `cohorts` on. At 1, the paper's I(s)."""
    low = clip(last_dose, rules.floor, rules.ceiling) if rules.only_escalation else rules.floor
    return low, clip(last_dose + cohorts * rules.max_step, low, rules.ceiling)


@inlined
def ewoc_dose(rules: Record, last_dose: float, quantile: float) -> float:
    """The MTD's α-quantile, moved inward, then capped, then held: the paper's π₀."""
    low, high = protocol_interval(rules, last_dose, 1)
    return clip(quantile - rules.margin, low, high)


@inlined
def is_infeasible(n: int, dose: float, quantile: float) -> bool:
    """Whether r(dose) > α. Risk rises with dose, so that holds from the α-quantile up."""
    return (n > 0) & (dose >= quantile)


@inlined
def dose_options(
    rules: Record, n: int, last_dose: float, quantile: float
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
def admit(rules: Record, request: float, low: float, high: float) -> float:
    """The dose given for a request: moved into the admissible interval, then down to a level."""
    dose = clip(request, low, high)
    return max(low, level_at_most(rules, dose)) if rules.level_count and dose < high else dose


@inlined
def dose_tolerance(rules: Record) -> float:
    """Doses this close are one dose. It absorbs rounding, and is well inside the margin."""
    return 0.01 * rules.margin


@kernel
def level_at_most(rules: Record, dose: float) -> float:
    """The highest level that is no higher than `dose`, or −∞."""
    for index in range(rules.level_count - 1, -1, -1):
        if rules.levels[index] <= dose + dose_tolerance(rules):
            return rules.levels[index]
    return -math.inf


@kernel
def level_above(rules: Record, dose: float) -> float:
    """The lowest level that is strictly higher than `dose`, or ∞."""
    for index in range(rules.level_count):
        if rules.levels[index] > dose:
            return rules.levels[index]
    return math.inf


@kernel
def _level_options(rules: Record, last_dose: float, quantile: float) -> tuple[float, float, float]:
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
