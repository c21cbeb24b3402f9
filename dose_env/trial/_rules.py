"""The rules of a trial, each written once, for the engine and the planners to compile in."""

import math
from typing import Annotated, TypeVar

import numpy as np

from dose_env.support import Floats, Record, Records, borrowing, clip, inlined, kernel
from dose_env.trial._protocol import (
    MAX_LEVELS,
    TOLERANCE,
    TrialProtocol,
    error_floor,
    toxicity_threshold,
)
from dose_env.trial._weights import Weights

#: In place of a dose: end treatment; or, at the choice, find no dose tolerable.
STOP = -math.inf

Whole = TypeVar("Whole", int, float)


class Rules(Record):
    """A protocol and the loss's weights, in the form that kernels take."""

    min_dose: float
    max_dose: float
    dose_range: float
    margin: float
    floor: float  # the lowest and the highest dose that may be given
    ceiling: float
    start_dose: float
    max_step: float  # for a cap of one level, the widest step between two
    max_fall: float  # zero under Only Escalation
    max_ratio: float
    steps_by_level: bool
    falls_by_level: bool
    threshold: float  # in toxicity: 1 for binary outcomes
    latent_threshold: float  # where a truth's toxicity is cut to make those
    error_floor: float
    patients: int
    cohort_size: int
    max_dlts: int
    dlt_weight: float
    overdose_weight: float
    error_weight: float
    only_escalation: bool
    overdose_control: bool
    round_up: bool
    chooses: bool  # whether the estimate is chosen
    selection: bool  # whether a wrong choice takes the relative error's place
    level_count: int
    levels: Annotated[Floats, (float, MAX_LEVELS)]


def pack_rules(protocol: TrialProtocol, weights: Weights, selection: bool) -> Records[Rules]:
    levels = protocol.dose_levels or ()
    named = protocol.start_dose, *levels
    widest = max(np.diff(levels), default=protocol.dose_range)

    def cap(value: float | str | None) -> float:
        return widest if isinstance(value, str) else min(value or math.inf, protocol.dose_range)

    return Rules.one(
        min_dose=protocol.min_dose,
        max_dose=protocol.max_dose,
        dose_range=protocol.dose_range,
        margin=protocol.margin,
        floor=min(protocol.min_dose + protocol.margin, *named),
        ceiling=max(protocol.max_dose - protocol.margin, *named),
        start_dose=protocol.start_dose,
        max_step=cap(protocol.max_step),
        max_fall=0 if protocol.only_escalation else cap(protocol.max_fall),
        max_ratio=protocol.max_ratio or math.inf,
        steps_by_level=protocol.max_step == "level",
        falls_by_level=protocol.max_fall == "level" and not protocol.only_escalation,
        threshold=1 if protocol.outcome == "binary" else toxicity_threshold(protocol),
        latent_threshold=toxicity_threshold(protocol),
        error_floor=error_floor(protocol),
        patients=protocol.patients,
        cohort_size=protocol.cohort_size,
        max_dlts=protocol.max_dlts,
        dlt_weight=weights.dlt,
        overdose_weight=weights.overdose,
        error_weight=weights.error,
        only_escalation=protocol.only_escalation,
        overdose_control=protocol.overdose_control,
        round_up=protocol.rounding == "up",
        chooses=protocol.estimate == "chosen",
        selection=selection,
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
def is_over(rules: Rules, n: int, dlts: float) -> bool:
    return (n >= rules.patients) | (dlts > rules.max_dlts)


@inlined
def cohort_cost(rules: Rules, dlts: float, overdoses: float) -> float:
    """What a cohort adds to the loss, from its counts or from their expectations."""
    return rules.dlt_weight * dlts + rules.overdose_weight * overdoses


@inlined
def overdosed(size: Whole, dose: float, mtd: float) -> Whole:
    return size * (dose > mtd)


@inlined
def realized_cohort_cost(rules: Rules, dlts: float, size: float, dose: float, mtd: float) -> float:
    return cohort_cost(rules, dlts, overdosed(size, dose, mtd))


@inlined
def relative_error(dose: float, mtd: float, floor: float) -> float:
    """`floor` is the protocol's `error_floor`."""
    return abs(dose - mtd) / max(mtd, floor)


def relative_errors(protocol: TrialProtocol, dose: float, mtds: Floats) -> Floats:
    """The error of one dose against each of some MTDs."""
    return _relative_errors(float(dose), np.array(mtds, np.float64), error_floor(protocol))


@kernel
def _relative_errors(dose: float, mtds: Floats, floor: float) -> Floats:
    for index, mtd in enumerate(mtds):
        mtds[index] = relative_error(dose, mtd, floor)
    return mtds


@inlined
def realized_final_cost(rules: Rules, dose: float, mtd: float) -> float:
    """The last dose is the estimate of the MTD, even after an early stop."""
    return rules.error_weight * relative_error(dose, mtd, rules.error_floor)


@inlined
def _within_caps(rules: Rules, last_dose: float) -> tuple[float, float]:
    """The next doses that Only Escalation and the caps in dose units allow."""
    low = clip(last_dose - rules.max_fall, rules.floor, rules.ceiling)
    return low, clip(
        min(last_dose + rules.max_step, _ratio_cap(rules, last_dose)), low, rules.ceiling
    )


@inlined
def _ratio_cap(rules: Rules, last_dose: float) -> float:
    """No ratio leads up from a dose of zero, so none binds there."""
    cap = last_dose * rules.max_ratio  # outside the condition, so that loops over this vectorise
    return cap if last_dose > dose_tolerance(rules) else math.inf


@inlined
def _next_interval(rules: Rules, last_dose: float) -> tuple[float, float]:
    low, high = _within_caps(rules, last_dose)
    if rules.falls_by_level:
        below = level_at_most(rules, last_dose - 2 * dose_tolerance(rules))
        low = clip(below, rules.floor, rules.ceiling)
    if rules.steps_by_level:
        above = level_above(rules, last_dose + dose_tolerance(rules))
        high = clip(min(above, _ratio_cap(rules, last_dose)), low, rules.ceiling)
    return low, high


@borrowing
def protocol_interval(rules: Rules, last_dose: float, cohorts: int) -> tuple[float, float]:
    """The doses that the caps and Only Escalation allow `cohorts` on. At 1, the paper's I(s)."""
    low = high = last_dose
    for _ in range(cohorts):
        low, high = _next_interval(rules, low)[0], _next_interval(rules, high)[1]
    return low, high


@inlined
def alpha_bound(rules: Rules, quantile: float) -> float:
    """The lowest dose past the α bound. An MTD at the top of the range puts none past it."""
    return quantile if quantile < rules.max_dose else math.inf


@inlined
def _proposal(rules: Rules, quantile: float, low: float, high: float) -> float:
    return clip(alpha_bound(rules, quantile) - rules.margin, low, high)


@inlined
def ewoc_dose(rules: Rules, last_dose: float, quantile: float) -> float:
    """The MTD's α-quantile, moved inward, then capped, then held: the paper's π₀."""
    low, high = _within_caps(rules, last_dose)
    return _proposal(rules, quantile, low, high)


@inlined
def is_infeasible(rules: Rules, n: int, dose: float, quantile: float) -> bool:
    """Whether r(dose) > α. Risk rises with dose, so that holds from the α-quantile up."""
    return (n > 0) & (dose >= alpha_bound(rules, quantile))


@inlined
def dose_options(
    rules: Rules, n: int, last_dose: float, quantile: float
) -> tuple[float, float, float]:
    """The lowest admissible dose, the highest, and EWOC's, in a trial that goes on."""
    if n == 0:
        return rules.start_dose, rules.start_dose, rules.start_dose
    if rules.level_count:
        return _level_options(rules, last_dose, quantile)
    low, high = _within_caps(rules, last_dose)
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
    return TOLERANCE * rules.margin


@inlined
def _levels_up_to(rules: Rules, dose: float) -> int:
    """How many levels are no higher than `dose`. Counting has no branch to mispredict."""
    count = 0
    for index in range(rules.level_count):
        count += rules.levels[index] <= dose
    return count


@inlined
def level_at_most(rules: Rules, dose: float) -> float:
    """The highest level that is no higher than `dose`, or −∞."""
    count = _levels_up_to(rules, dose + dose_tolerance(rules))
    return rules.levels[count - 1] if count else -math.inf


@inlined
def level_above(rules: Rules, dose: float) -> float:
    """The lowest level that is strictly higher than `dose`, or ∞."""
    count = _levels_up_to(rules, dose)
    return rules.levels[count] if count < rules.level_count else math.inf


@borrowing
def _level_options(rules: Rules, last_dose: float, quantile: float) -> tuple[float, float, float]:
    low, high = _next_interval(rules, last_dose)
    lowest, highest = level_above(rules, low - dose_tolerance(rules)), level_at_most(rules, high)
    if rules.round_up:
        ewoc = min(level_above(rules, quantile), highest)
    else:
        ewoc = level_at_most(rules, _proposal(rules, quantile, low, high))
    top = ewoc if rules.overdose_control else highest
    # A history may have ended between levels, so a hold need not be on one.
    fallback = low if rules.only_escalation or highest < lowest else lowest
    if top < lowest:
        return fallback, fallback, fallback
    return lowest, top, max(ewoc, lowest)
