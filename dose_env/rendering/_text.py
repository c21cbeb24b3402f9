"""A trial as a table of its cohorts."""

import numpy as np

from dose_env.engine import TrialState, design_of, dlts_of, split_cohorts, status_of, stop_reason_of
from dose_env.trial import STOP, Curves, are_right, observed_scale

NO_MTD = "True MTD: none"
_ENDINGS = {"completed": "completed", "dlt_limit": "stopped at the DLT limit", "stopped": "stopped"}


def as_text(state: TrialState, truth: Curves | None) -> str:
    protocol, dlts = state.protocol, dlts_of(state)
    scale = observed_scale(protocol)
    side = "most" if scale.falls else "least"
    lines = [f"cohort      dose  responses (* a DLT: at {side} {scale.threshold:g})"]
    for number, cohort in enumerate(split_cohorts(state.doses, protocol.cohort_size), start=1):
        responses = " ".join(
            f"{response:8.3f}{'*' if dlt else ' '}"
            for response, dlt in zip(state.responses[cohort], dlts[cohort], strict=True)
        )
        lines.append(f"{number:6d}  {state.doses[cohort.start]:8.5g} {responses}".rstrip())
    low, median, high = (state.belief.mtd_quantile(u) for u in (0.05, 0.5, 0.95))
    lines += [headline(state), f"MTD: median {median:.4g}, 90% interval {low:.4g} to {high:.4g}"]
    if not (state.done or state.choosing):
        lines.append("Next dose: {:.5g} to {:.5g}".format(*state.admissible))
    if truth is not None:
        lines.append(f"True MTD: {truth.mtd[0]:.4g}" if has_mtd(state, truth) else NO_MTD)
    return "\n".join(lines) + "\n"


def has_mtd(state: TrialState, truth: Curves) -> bool:
    """False if finding no dose is the right answer. `truth.mtd` is then only a stand-in."""
    design = design_of(state)
    judged = design.selection or design.protocol.estimate == "chosen"
    return not (judged and are_right(design.rules, truth, np.array([STOP]))[0])


def headline(state: TrialState) -> str:
    progress = f"{state.n} of {state.protocol.patients} patients, {state.dlts} with a DLT"
    if not (state.done or state.choosing):
        return progress
    ending, estimate = _ENDINGS[stop_reason_of(state)], status_of(state)["final_dose"].item()
    if state.choosing:
        return f"{progress}: {ending}, with the MTD still to be named"
    if state.protocol.estimate == "last_dose":
        return f"{progress}: {ending} on dose {estimate:.4g}"
    return f"{progress}: {ending}, and chose " + ("none" if estimate == STOP else f"{estimate:.4g}")
