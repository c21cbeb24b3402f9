"""What a trial's state says, and what each policy would do next."""

from collections.abc import Mapping
from typing import Any

from dose_env.engine import TrialState, batch_of, design_of, stop_reason_of, stopped
from dose_env.experiments.recommend._figures import uncertain
from dose_env.policies import Policy, PolicyError, ask, prepare
from dose_env.support import blaming
from dose_env.trial import (
    STOP,
    admit,
    alpha_bound,
    cohort_size,
    dose_tolerance,
    is_infeasible,
    protocol_interval,
)


def advise(state: TrialState, policies: Mapping[str, Policy]) -> dict[str, Any]:
    """Plain values. A restriction goes by the name of the protocol's field that sets it."""
    belief, protocol = state.belief, state.protocol
    advice: dict[str, Any] = {
        "patients": state.n,
        "dlts": state.dlts,
        "last_dose": state.last_dose if state.n else None,
        "mtd": {
            "median": belief.mtd_quantile(0.5),
            "interval_90": [belief.mtd_quantile(0.05), belief.mtd_quantile(0.95)],
            "alpha_quantile": belief.mtd_quantile(protocol.alpha),
            "mass_at_min_dose": belief.mtd_cdf(protocol.min_dose),
            "mass_at_max_dose": 1 - belief.overdose_probability(protocol.max_dose),
        },
        "done": state.done or state.choosing,
    }
    if state.done:
        return advice | {"stop_reason": stop_reason_of(state)}
    verdicts = [_verdict(state, label, policy) for label, policy in policies.items()]
    if state.choosing:
        return advice | {"stop_reason": stop_reason_of(state), "policies": verdicts}

    (low, high), (below, above) = state.admissible, _restrictions(state)
    return advice | {
        "next_cohort": int(cohort_size(design_of(state).rules[0], state.n)),
        "admissible": {"low": low, "high": high, "low_set_by": below, "high_set_by": above},
        "policies": verdicts,
    }


def risks_at(state: TrialState, dose: float) -> dict[str, float]:
    return {
        "dlt_probability": uncertain(state.belief.dlt_probability(dose)),
        "excess_risk_probability": uncertain(state.belief.excess_risk_probability(dose)),
        "overdose_probability": uncertain(state.belief.overdose_probability(dose)),
    }


def _verdict(state: TrialState, label: str, policy: Policy) -> dict[str, Any]:
    """To treat at a dose; or, once treatment ends, to select a dose as the MTD, or none."""
    with blaming(f"policy {label!r}"):
        prepare(policy, design_of(state))
    request = _ask(state, label, policy)
    if request == STOP and state.n and not state.choosing:
        state = stopped(state)
        request = _ask(state, label, policy)
    if request == STOP and state.n:
        blank = dict.fromkeys(["dose", "request", *risks_at(state, state.last_dose)])
        unbound = {"overruled": False, "infeasible": False, "binding": []}
        return {"policy": label, "verdict": "none", **blank, **unbound}

    rules, (low, high) = design_of(state).rules[0], state.admissible
    dose = admit(rules, request, low, high)
    infeasible = not state.choosing and is_infeasible(rules, state.n, dose, _bound(state))
    overruled = bool(abs(dose - request) > dose_tolerance(rules))
    return {
        "policy": label,
        "verdict": "select" if state.choosing else "treat",
        "dose": dose,
        "request": request,
        "overruled": overruled,
        "infeasible": bool(infeasible),
        **risks_at(state, dose),
        "binding": [] if state.choosing else _binding(state, request, overruled),
    }


def _bound(state: TrialState) -> float:
    """The α-quantile as the engine has it: a finite prior's lies just above a level."""
    return batch_of(state).beliefs.quantile.item()


def _ask(state: TrialState, label: str, policy: Policy) -> float:
    try:
        return ask(policy, state)
    except PolicyError as error:
        raise ValueError(f"policy {label!r} {error}") from error.__cause__


def _binding(state: TrialState, request: float, overruled: bool) -> list[str]:
    (low, high), (below, above) = state.admissible, _restrictions(state)
    tolerance = dose_tolerance(design_of(state).rules[0])
    if request >= high - tolerance:
        return above
    if request <= low + tolerance:
        return below
    return ["dose_levels"] if overruled else []


def _restrictions(state: TrialState) -> tuple[list[str], list[str]]:
    """What sets the bottom of the admissible interval, and what sets its top."""
    if state.n == 0:
        return ["start_dose"], ["start_dose"]
    protocol, rules = state.protocol, design_of(state).rules[0]
    floor, cap = protocol_interval(rules, state.last_dose, 1)
    bound = alpha_bound(rules, _bound(state)) - protocol.margin

    if protocol.only_escalation:
        below = ["only_escalation"]
    else:
        below = ["min_dose" if floor == rules["floor"] else "max_fall"]
    if protocol.overdose_control and bound < cap:
        # When even the lowest dose is past the bound, the protocol falls back on it.
        above, top = (["alpha", *below] if bound < floor else ["alpha"]), max(bound, floor)
    elif cap == rules["ceiling"]:
        above, top = ["max_dose"], cap
    else:
        by_ratio = protocol.max_ratio and cap == state.last_dose * protocol.max_ratio
        above, top = ["max_ratio" if by_ratio else "max_step"], cap
    for names, end, unrounded in zip((below, above), state.admissible, (floor, top), strict=True):
        if abs(end - unrounded) > dose_tolerance(rules):
            names.append("dose_levels")
    return below, above
