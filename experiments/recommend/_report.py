"""All that `dose-env recommend` has to say about a history, as plain values."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from dose_env.engine import TrialState
from dose_env.experiments.recommend._advice import advise, risks_at
from dose_env.experiments.recommend._alternative import Alternative, find_alternative
from dose_env.experiments.recommend._assumptions import assumptions_of
from dose_env.experiments.recommend._caution import Caution
from dose_env.experiments.recommend._course import check_course
from dose_env.experiments.recommend._history import History
from dose_env.experiments.recommend._misfits import find_misfits
from dose_env.models import SamplingWarning
from dose_env.policies import EWOC, Policy


def report_on(
    history: History, design: Mapping[str, Any], policies: Mapping[str, Policy], seed: int
) -> tuple[TrialState, dict[str, Any]]:
    """`design` holds the `model`, `protocol` and `weights`. Python's warnings join our own."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", SamplingWarning)
        state = TrialState.from_history(history.doses, history.responses, seed=seed, **design)
        from_building = len(raised)
        advice, misfits = advise(state, policies), find_misfits(state)
        assumptions = assumptions_of(state)
    cautions = [_as_caution(each, n < from_building) for n, each in enumerate(raised)]
    cautions += doubts_on_reading(history, state)

    alternative = find_alternative(state, misfits, seed) if misfits.cautions else None
    if misfits.cautions:
        first, *others = misfits.cautions
        remedy = "No other model that was tried fits either."
        if alternative:
            remedy = f"The history fits with {alternative.flags}."
        cautions += [Caution(first.kind, f"{first.message} {remedy}"), *others]
    return state, {
        "read": {"headings": history.headings, "pending_rows": history.pending},
        "assumptions": assumptions,
        "warnings": [asdict(caution) for caution in dict.fromkeys(cautions)],
        "fits": not misfits.cautions,
        **advice,
        "alternative": alternative and _second_opinion(alternative, advice),
    }


def doubts_on_reading(history: History, state: TrialState) -> list[Caution]:
    if history.names_current_dose or any(each.kind == "order" for each in history.cautions):
        return history.cautions
    return history.cautions + check_course(state)


def _as_caution(raised: warnings.WarningMessage, from_building: bool) -> Caution:
    text = str(raised.message).rstrip(".")
    if issubclass(raised.category, SamplingWarning):
        kind = "sampling"
    else:
        kind = "protocol" if from_building else "other"
    if kind == "protocol":  # it names arguments, and the user typed flags
        text = re.sub(r"\b(\w+)='?([\w.+-]+)'?", _as_flag, text)
    return Caution(kind, f"{text[:1].upper()}{text[1:]}.")


def _as_flag(argument: re.Match[str]) -> str:
    return f"--{argument[1].replace('_', '-')} {argument[2]}"


def _second_opinion(alternative: Alternative, advice: dict[str, Any]) -> dict[str, Any]:
    """EWOC's dose under the model that fits, and that model's view of the doses advised.

    The user's policies are not asked again: most planners and agents are tied to their model.
    """
    state = alternative.state
    advised = [each for each in advice.get("policies", ()) if each["dose"] is not None]
    return {
        "flags": alternative.flags,
        "model": state.model.to_json(),
        "assumptions": assumptions_of(state),
        **advise(state, {"ewoc": EWOC()}),
        "advised_doses": [
            {"policy": each["policy"], "dose": each["dose"], **risks_at(state, each["dose"])}
            for each in advised
        ],
    }
