"""Whether the last patient's dose can be taken as the dose that the trial has reached."""

from itertools import pairwise

import numpy as np

from dose_env.engine import TrialState, design_of, dlts_of, split_cohorts
from dose_env.experiments.recommend._caution import Caution, counted
from dose_env.trial import protocol_interval


def check_course(state: TrialState) -> list[Caution]:
    """Warn of a fall that the trial would not have made: a late patient, or a reversed file."""
    protocol, doses = state.protocol, state.doses
    if state.n == 0 or doses[-1] >= doses.max() - protocol.margin:
        return []
    remedy = "If the rows are not in the order of treatment, sort them or give --sort-by."
    first = doses[0] - protocol.start_dose
    if (np.diff(doses) <= 0).all() and first > protocol.margin:
        message = (
            f"The doses only fall, from {doses[0]:g} to {doses[-1]:g}, as if the newest patient "
            f"came first. {remedy} If they are, give --current-dose {doses[-1]:g}."
        )
        return [Caution("order", message)]

    late = int((doses[::-1] != doses[-1]).argmax())
    reached = doses.max()
    if protocol.only_escalation:
        reason = "though Only Escalation forbids a fall"
        remedy = f"If your trial's dose may fall, give --no-only-escalation. {remedy}"
    elif doses[-1] < _lowest_after(state, doses[-late - 1]) - protocol.margin:
        reached, reason = doses[-late - 1], "though --max-fall forbids so long a fall"
    elif _looks_like_backfill(state, late):
        reason = "which had no DLT"
    else:
        return []
    message = (
        f"The history ends with {counted(late, 'patient')} at {doses[-1]:g}, after dose "
        f"{reached:g}, {reason}. The next dose is reckoned from {doses[-1]:g}. If that was a "
        f"backfill, give --current-dose {reached:g}. {remedy}"
    )
    return [Caution("current_dose", message)]


def _lowest_after(state: TrialState, dose: float) -> float:
    if state.protocol.max_fall is None:
        return state.protocol.min_dose
    return protocol_interval(design_of(state).rules[0], dose, 1)[0]


def _looks_like_backfill(state: TrialState, late: int) -> bool:
    """Whether part of a cohort went back to a dose already tried, with no sign of harm to go by."""
    protocol, earlier = state.protocol, state.doses[:-late]
    is_whole = late >= protocol.cohort_size or state.n == protocol.patients
    if is_whole or state.last_dose not in earlier:
        return False
    # The fall stands out only against a steady climb, which pauses at its top or for a DLT.
    cohorts = split_cohorts(earlier, protocol.cohort_size)
    path = [earlier[each.start] for each in cohorts if len(earlier[each]) == protocol.cohort_size]
    toxic = set(state.doses[dlts_of(state)])
    pauses = toxic | {earlier.max()}
    is_steady = all(b > a or (b == a and a in pauses) for a, b in pairwise(path))
    if len(set(path)) < 3 or not is_steady or earlier[-1] < earlier.max():
        return False
    # A continuous response can warn of harm short of a DLT.
    bound = state.belief.mtd_quantile(protocol.alpha)
    is_safe = protocol.outcome == "binary" or earlier[-1] < bound
    return is_safe and earlier[-1] not in toxic
