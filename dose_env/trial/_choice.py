"""The rules of a trial's estimate of the MTD: what may be chosen, and which choice is right."""

import numpy as np

from dose_env.support import Bools, Floats, Records, inlined, kernel
from dose_env.trial._curves import Curves
from dose_env.trial._mixture import Mixture
from dose_env.trial._risks import RiskCurves
from dose_env.trial._rules import STOP, Rules, admit, level_at_most, relative_error


@inlined
def choice_interval(rules: Rules) -> tuple[float, float]:
    """No cap or bound binds the choice."""
    if rules.level_count:
        return rules.levels[0], rules.levels[rules.level_count - 1]
    return rules.floor, rules.ceiling


@inlined
def admit_choice(rules: Rules, request: float) -> float:
    low, high = choice_interval(rules)
    return STOP if request == STOP else admit(rules, request, low, high)


@inlined
def right_choice(rules: Rules, mtd: float) -> float:
    """The highest dose that exists and is tolerable, or `STOP`.

    An MTD on the bottom of the range stands for any below it, so then no dose is tolerable.
    """
    if mtd <= rules.min_dose:
        return STOP
    return level_at_most(rules, mtd) if rules.level_count else mtd


@kernel
def right_choices(packed: Records[Rules], mtds: Floats) -> Floats:
    choices = np.empty(len(mtds))
    for lane, mtd in enumerate(mtds):
        choices[lane] = right_choice(packed[0], mtd)
    return choices


def are_right(rules: Records[Rules], truths: Curves, choices: Floats) -> Bools:
    """Whether each truth's choice, a level or `STOP`, is a right one."""
    if isinstance(truths, RiskCurves):
        return truths.are_right(choices)
    if isinstance(truths, Mixture):
        return truths.pick([are_right(rules, part, choices) for part in truths.parts])
    return right_choices(rules, truths.mtd) == choices


@inlined
def estimate_error(rules: Rules, estimate: float, mtd: float, is_right: bool) -> float:
    """The relative error. Finding no dose counts as 1, or as 0 if none was tolerable."""
    if estimate == STOP:
        return 0.0 if is_right else 1.0
    return relative_error(estimate, mtd, rules.error_floor)


@inlined
def estimate_cost(rules: Rules, error: float, is_right: bool) -> float:
    wrong = 0.0 if is_right else 1.0
    return rules.error_weight * (wrong if rules.selection else error)
