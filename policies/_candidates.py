"""The finite list of doses that a planner compares."""

from typing import Annotated

from pydantic import Field

from dose_env.support import Count, Floats, borrowing, inlined
from dose_env.trial import Rules, admit, dose_tolerance

Candidates = Annotated[Count, Field(le=100)]

# The list may gain both ends of the admissible interval.
EXTRA_CANDIDATES = 2


@borrowing
def list_candidates(
    rules: Rules, last_dose: float, low: float, high: float, ewoc: float, out: Floats
) -> int:
    """Fill `out`, of length k + `EXTRA_CANDIDATES`, and return how many doses it holds.

    EWOC's dose comes first, so that it wins a tie. Then come the admissible ones among k − 1
    doses evenly spaced from the last dose toward it, and any missing end of the interval.
    """
    spaced = len(out) - EXTRA_CANDIDATES - 1
    out[0], count = ewoc, 1
    for index in range(spaced):
        dose = last_dose + index / spaced * (ewoc - last_dose)
        if low <= dose <= high:
            count = _append_new(rules, out, count, admit(rules, dose, low, high))
    return _append_new(rules, out, _append_new(rules, out, count, low), high)


@inlined
def _append_new(rules: Rules, doses: Floats, count: int, dose: float) -> int:
    for index in range(count):
        if abs(doses[index] - dose) <= dose_tolerance(rules):
            return count
    doses[count] = dose
    return count + 1
