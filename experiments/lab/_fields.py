"""The form's fields: what each is called, and how its text is read and written."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, get_args, get_origin

from dose_env.agents import shipped_names
from dose_env.engine import IDS
from dose_env.models import MODELS
from dose_env.policies import POLICIES
from dose_env.scenarios import SCENARIOS
from dose_env.support import check_choice
from dose_env.trial import PROFILES, TrialProtocol

Values = Mapping[str, Any]


class Mistake(ValueError):
    """What is wrong with the form. The message goes under the first of `fields`."""

    def __init__(self, message: str, *fields: str) -> None:
        super().__init__(message)
        self.fields = fields


class Field(NamedTuple):
    """
    Attributes:
        kind: What it holds. "numbers" and "names" are lists, typed with commas.
        choices: Those of a "choice" or of "ticks". A field that is typed takes them as words.
        blank: What an empty box stands for, if it may be empty.
        length: How many "numbers" it takes, if that is fixed.
    """

    label: str
    kind: Literal["number", "whole", "numbers", "names", "choice", "ticks", "switch"] = "number"
    choices: tuple[str, ...] = ()
    blank: str = ""
    length: int | None = None


def _words(annotation: Any) -> tuple[str, ...]:
    """The literal words that a setting's type allows."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(word for part in get_args(annotation) for word in _words(part))


def _of_protocol(**fields: Field) -> dict[str, Field]:
    known = TrialProtocol.model_fields
    return {
        name: field._replace(choices=_words(known[name].annotation))
        for name, field in fields.items()
    }


PROTOCOL_FIELDS = _of_protocol(
    min_dose=Field("Lowest dose"),
    max_dose=Field("Highest dose"),
    start_dose=Field("Starting dose"),
    threshold=Field("DLT threshold"),
    baseline=Field("Baseline"),
    response_scale=Field("Response scale", "choice"),
    target_risk=Field("Target risk"),
    alpha=Field("Feasibility bound α"),
    patients=Field("Patients", "whole"),
    cohort_size=Field("Cohort size", "whole"),
    max_step=Field("Cap on a rise", blank="none"),
    max_fall=Field("Cap on a fall", blank="none"),
    max_ratio=Field("Cap on the ratio", blank="none"),
    only_escalation=Field("Only Escalation", "switch"),
    dlt_limit=Field("DLT limit", "whole", blank="none"),
    overdose_control=Field("Overdose control", "switch"),
    dose_levels=Field("Dose levels", "numbers", blank="none"),
    rounding=Field("Rounding", "choice"),
    outcome=Field("Outcome", "choice"),
    estimate=Field("Estimate", "choice"),
)
_READY_SCENARIOS = tuple(
    name
    for name, scenario in SCENARIOS.items()
    if not any(field.is_required() for field in scenario.model_fields.values())
)
#: Each is shown for the scenarios that have a setting of its name.
SCENARIO_FIELDS = {
    "mtd": Field("True MTD", blank="default"),
    "doses": Field("Doses", "numbers"),
    "means": Field("Mean responses", "numbers"),
    "sigma": Field("Noise σ", blank="default"),
    "mtd_range": Field("Range of the MTD", "numbers", blank="default", length=2),
    "sigma_range": Field("Range of σ", "numbers", blank="default", length=2),
    "noise": Field("Noise", "choice", _words(SCENARIOS["random"].model_fields["noise"].annotation)),
    "potency": Field("Potency", blank="drawn"),
    "risks": Field("Risk at each level", "numbers"),
    "right": Field("Right doses", "numbers", ("none",), blank="default"),
    "scenarios": Field("Scenarios to mix", "names", _READY_SCENARIOS),
}
#: An agent's other training seeds are for the leaderboard, and would only crowd the form.
AGENTS = tuple(name for name in shipped_names() if "-seed" not in name)

FIELDS = {
    "env": Field("Task", "choice", tuple(IDS)),
    "scenario": Field("Scenario", "choice", tuple(SCENARIOS)),
    **SCENARIO_FIELDS,
    "weights": Field("Loss weights", "numbers", tuple(PROFILES), length=3),
    "cost_limit": Field("Limit on mean DLTs", blank="none"),
    "trials": Field("Trials", "whole"),
    "seed": Field("Seed", "whole"),
    "exact_regret": Field("Exact regret", "switch"),
    "policies": Field("Policies", "ticks", (*POLICIES, *AGENTS)),
    "paths": Field("Rollout paths", "whole"),
    "models": Field("Models", "ticks", tuple(MODELS)),
    **PROTOCOL_FIELDS,
}


def read(name: str, values: Values) -> Any:
    """A field's plain value, or `None` if it is empty and may be.

    Only our own names pass, so nothing that the form holds can name code to import.
    """
    field, value = FIELDS[name], values[name]
    if field.kind == "switch":
        return bool(value)
    if field.kind in ("choice", "ticks"):
        chosen = [value] if field.kind == "choice" else list(value or ())
        if not chosen or not set(chosen) <= set(field.choices):
            raise Mistake(f"Choose at least one of the {field.label.lower()} listed.", name)
        return value if field.kind == "choice" else chosen

    text = value.strip().lower().replace("−", "-")
    if field.blank and text in ("", field.blank):
        return None
    if text in field.choices and field.kind != "names":
        return text
    items = text.replace(",", " ").split() or [""]
    try:
        if field.kind == "names":
            return [check_choice(name, each, field.choices) for each in items]
        if field.kind == "numbers":
            if field.length and len(items) != field.length:
                raise ValueError(f"got {len(items)} numbers")
            return list(map(as_number, items))
        return int(text) if field.kind == "whole" else as_number(text)
    except ValueError:
        raise Mistake(f"{field.label} needs {_wanted(field, text)}.", name) from None


def written(name: str, value: Any) -> Any:
    """What the form holds for a plain value."""
    if FIELDS[name].kind in ("switch", "choice", "ticks"):
        return value
    if isinstance(value, list | tuple):
        return ", ".join(written(name, each) for each in value) or "none"
    return "" if value is None else str(value).removesuffix(".0")


def as_number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is not finite")
    return number


def _wanted(field: Field, text: str) -> str:
    if field.kind == "names":
        return f"some of {', '.join(field.choices)}"
    if field.kind == "numbers":
        kind = f"{field.length or 'some'} numbers with commas between them"
    elif field.kind == "whole":
        kind = "a whole number with no comma" if "," in text else "a whole number"
    else:
        kind = "a number with a point, not a comma" if "," in text else "a number"
    words = [*field.choices, "none"] if field.blank == "none" else field.choices
    return f"{kind}, or the word {' or '.join(words)}" if words else kind
