"""The settings form: its fields, and the study that their values stand for."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from dose_env.agents import shipped_names
from dose_env.experiments.evaluation import read_typed
from dose_env.experiments.studies import FILE_FORMAT, Study
from dose_env.models import MODELS
from dose_env.policies import POLICIES
from dose_env.scenarios import PAPER_CURVES
from dose_env.trial import TrialProtocol

CURVES = [curve.name for curve in PAPER_CURVES]
MODEL_NAMES = [name for name, model in MODELS.items() if model.outcome == "continuous"]
SCENARIO_NAMES = [*CURVES, "prior", "random"]

PROTOCOL_LABELS = {
    "patients": "Patients",
    "cohort_size": "Cohort size",
    "start_dose": "Starting dose",
    "max_step": "Cap on a rise",
    "max_fall": "Cap on a fall",
    "max_ratio": "Cap on the ratio",
    "min_dose": "Range: bottom",
    "max_dose": "Range: top",
    "threshold": "DLT threshold η",
    "baseline": "Baseline",
    "response_scale": "Response scale",
    "target_risk": "Target risk 1 − γ",
    "alpha": "Feasibility α",
    "dlt_limit": "DLT limit",
    "dose_levels": "Dose levels",
    "rounding": "Rounding",
    "only_escalation": "Only Escalation",
    "overdose_control": "Overdose control",
}
LABELS = PROTOCOL_LABELS | {"paths": "Rollout paths B", "trials": "Replicates", "seed": "Seed"}
CHOICES = {
    "rounding": ["down", "up"],
    "response_scale": ["linear", "log"],
}
# These also take a word, such as "none".
TEXT_FIELDS = "max_step", "max_fall", "max_ratio", "dlt_limit", "dose_levels"


def policy_names() -> list[str]:
    """An agent's other training seeds are for the leaderboard, and would only crowd the form."""
    return [*POLICIES, *(name for name in shipped_names() if "-seed" not in name)]


def default_values() -> dict[str, Any]:
    return {
        "scenario": "linear",
        "mtd": None,
        "sigma": None,
        "weights": "balanced",
        "models": ["1pld"],
        "policies": ["ewoc", "mc-rollout"],
        "paths": 30,
        "trials": 20,
        "seed": 0,
        **_protocol_values(TrialProtocol().to_json()),
    }


def study_of(values: Mapping[str, Any]) -> Study:
    return Study.of(_settings_of(values))


def study_file(values: Mapping[str, Any]) -> str:
    """The form as a file for `dose-env run`."""
    return tomli_w.dumps(_settings_of(values))


def values_of(study: Study) -> dict[str, Any] | None:
    """The values that stand for `study`, if the form can hold it."""
    task = study.arguments(study.tasks[0])
    policies = [
        each if isinstance(each, dict) else {"name": each} for each in study.policies.values()
    ]
    values = default_values() | _protocol_values(task["protocol"])
    values |= {key: task["scenario"].get(key) for key in ("mtd", "sigma")}
    values["paths"] = next((each["paths"] for each in policies if "paths" in each), values["paths"])
    values |= {
        "scenario": task["scenario"]["name"],
        "weights": task["weights"],
        "models": [model["name"] for model in study.models.values()],
        "policies": [policy["name"] for policy in policies],
        "trials": study.trials,
        "seed": study.seed,
    }
    try:
        again = study_of(values)
    except ValueError:
        return None
    return values if _without_labels(again) == _without_labels(study) else None


def _settings_of(values: Mapping[str, Any]) -> dict[str, Any]:
    for field, label in LABELS.items():
        if values[field] is None:
            raise ValueError(f"{label} needs a number")
    # The form offers only our own names, so nothing that it holds can name code to import.
    offers = {"models": MODEL_NAMES, "policies": policy_names(), "scenario": SCENARIO_NAMES}
    for field, offered in offers.items():
        chosen = [values[field]] if field == "scenario" else values[field]
        if not chosen or not set(chosen) <= set(offered):
            raise ValueError(f"choose {field} from those that are listed: at least one")

    scenario = {"name": values["scenario"]}
    if values["scenario"] in CURVES:
        scenario |= {key: values[key] for key in ("mtd", "sigma") if values[key] is not None}
    fields = {field: values[field] for field in PROTOCOL_LABELS}
    fields |= {field: values[field].strip() or "none" for field in TEXT_FIELDS}
    protocol = TrialProtocol(**{name: read_typed(name, text) for name, text in fields.items()})
    changed = protocol.model_dump(mode="json", exclude_defaults=True)
    budget = {"mc-rollout": {"name": "mc-rollout", "paths": values["paths"]}}
    return {
        "format": FILE_FORMAT,
        "trials": values["trials"],
        "seed": values["seed"],
        "models": list(values["models"]),
        "weights": [values["weights"]],
        "scenarios": [scenario],
        "protocols": [{key: "none" if value is None else value for key, value in changed.items()}],
        "policies": {name: budget.get(name, name) for name in values["policies"]},
    }


def _protocol_values(protocol: Mapping[str, Any]) -> dict[str, Any]:
    def as_text(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(as_text, value))
        return "none" if value is None else str(value).removesuffix(".0")

    shown = {field: protocol[field] for field in PROTOCOL_LABELS}
    return shown | {field: as_text(protocol[field]) for field in TEXT_FIELDS}


def _without_labels(study: Study) -> list[Any]:
    axes = study.models, study.scenarios, study.protocols, study.weights, study.policies
    return [list(axis.values()) for axis in axes]
