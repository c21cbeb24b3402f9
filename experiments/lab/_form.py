"""The study that the form's values stand for, and the values that stand for a task or a study."""

import json
from functools import cache
from typing import Any

import tomli_w

from dose_env.engine import IDS, as_protocol, reference_of, task_of
from dose_env.experiments.lab._fields import (
    AGENTS,
    FIELDS,
    PROTOCOL_FIELDS,
    SCENARIO_FIELDS,
    Mistake,
    Values,
    read,
    written,
)
from dose_env.experiments.lab._help import trained_on
from dose_env.experiments.studies import FILE_FORMAT, Study
from dose_env.scenarios import AGT_MODELS, SCENARIOS, as_scenario, matsuura_model
from dose_env.trial import TrialProtocol

_MOST_TRIALS = 200


def example_values() -> dict[str, Any]:
    """What the lab opens on. The optimum is left out, as its table takes a while to solve."""
    policies = ["ewoc", "random", "mc-rollout", "ppo"]
    return task_values("DoseFinding-WideStep-v0") | {"policies": policies}


def task_values(env_id: str) -> dict[str, Any]:
    """An id's task, with the policies that its references list and the agents trained on it."""
    task, known = task_of(env_id), reference_of(env_id).policies
    policies = {*known, *(agent for agent in AGENTS if trained_on(agent) == env_id)}
    plain = {
        "env": env_id,
        "weights": task["weights"],
        "cost_limit": IDS[env_id].get("cost_limit"),
        # A slow model's references have few trials, and so should a first run.
        "trials": min(_MOST_TRIALS, *(row.trials for row in known.values())),
        "seed": 0,
        "exact_regret": False,
        "policies": [name for name in FIELDS["policies"].choices if name in policies],
        "paths": 30,
        "models": [_name_of(task["model"])],
        **as_protocol(task["protocol"]).to_json(),
        **_scenario_values(task["scenario"]),
    }
    return {name: written(name, plain[name]) for name in FIELDS}


def fields_in_use(values: Values) -> list[str]:
    """The rest are out of sight, so what they hold does not count."""
    scenario = SCENARIOS.get(values["scenario"])
    unused = SCENARIO_FIELDS.keys() - (scenario.model_fields if scenario else ())
    return [name for name in FIELDS if name not in unused]


def protocol_of(values: Values) -> TrialProtocol:
    return TrialProtocol(**{name: read(name, values) for name in PROTOCOL_FIELDS})


def scenario_of(values: Values) -> dict[str, Any]:
    given = {name: read(name, values) for name in fields_in_use(values) if name in SCENARIO_FIELDS}
    settings: dict[str, Any] = {
        name: [] if v == "none" else v for name, v in given.items() if v is not None
    }
    if settings.get("noise") == "normal":
        del settings["noise"]  # it would only lengthen the scenario's label
    return {"name": read("scenario", values), **settings}


def model_of(name: str, env_id: str) -> dict[str, Any]:
    """A model, with the settings that the task has for it."""
    task = task_of(env_id)
    if isinstance(task["model"], dict) and name == task["model"]["name"]:
        return task["model"]
    if task["scenario"] == "agt" and name in AGT_MODELS:
        return AGT_MODELS[name]
    return matsuura_model() if name == "curves" else {"name": name}


def policy_of(name: str, values: Values) -> Any:
    if name == "mc-rollout":
        return {"name": name, "paths": read("paths", values)}
    if name == "constrained-optimal":
        if (limit := read("cost_limit", values)) is None:
            raise Mistake(f"{name} needs a limit on mean DLTs.", "cost_limit", "policies")
        return {"name": name, "cost_limit": limit}
    return name


def settings_of(values: Values) -> dict[str, Any]:
    """The form, with the keys of a study file. Its protocol's label names the task."""
    env_id, protocol = read("env", values), protocol_of(values)
    label = env_id if protocol == _protocol_of_id(env_id) else f"{env_id} changed"
    fields = protocol.model_dump(mode="json", exclude_defaults=True)
    options = {name: read(name, values) for name in ("cost_limit", "exact_regret")}
    return {
        "format": FILE_FORMAT,
        "trials": read("trials", values),
        "seed": read("seed", values),
        **{name: each for name, each in options.items() if each is not None and each is not False},
        "weights": [read("weights", values)],
        "scenarios": [scenario_of(values)],
        "models": {name: model_of(name, env_id) for name in read("models", values)},
        "protocols": {label: {name: "none" if v is None else v for name, v in fields.items()}},
        "policies": {name: policy_of(name, values) for name in read("policies", values)},
    }


def study_file(values: Values) -> str:
    """The form as a file for `dose-env run`."""
    settings = settings_of(values)
    # tomli_w would put the policies that have settings after the others.
    lines = [
        f"{json.dumps(name)} = {_inline(each)}" for name, each in settings.pop("policies").items()
    ]
    return "\n".join([tomli_w.dumps(settings), "[policies]", *lines, ""])


def values_of(study: Study) -> dict[str, Any] | None:
    """The values that stand for `study`, if the form can hold it."""
    labels = study.tasks[0]
    task = study.arguments(labels)
    budgets = [each for each in study.policies.values() if _name_of(each) == "mc-rollout"]
    plain = {
        **{name: getattr(study, name) for name in ("trials", "seed", "exact_regret", "cost_limit")},
        "weights": task["weights"],
        "models": list(map(_name_of, study.models.values())),
        "policies": list(map(_name_of, study.policies.values())),
        **({"paths": budgets[0]["paths"]} if budgets else {}),
        **task["protocol"],
        **_scenario_values(task["scenario"]),
    }
    own = {name: written(name, value) for name, value in plain.items()}

    def distance(values: Values) -> tuple[bool, int]:
        changes = sum(values[name] != own[name] for name in own)
        return not labels.protocol.startswith(values["env"]), changes

    # A study does not record its id, which decides the models' settings.
    for start in sorted(map(task_values, IDS), key=distance):
        try:
            again = Study.of(settings_of(start | own))
        except ValueError:
            continue
        if _without_labels(again) == _without_labels(study):
            return start | own
    return None


def _inline(policy: Any) -> str:
    if isinstance(policy, str):
        return json.dumps(policy)
    return "{ " + ", ".join(f"{key} = {json.dumps(each)}" for key, each in policy.items()) + " }"


@cache
def _protocol_of_id(env_id: str) -> TrialProtocol:
    return as_protocol(task_of(env_id)["protocol"])


def _scenario_values(settings: Any) -> dict[str, Any]:
    scenario = as_scenario(settings)
    given = {"noise": "normal"} | scenario.model_dump(mode="json", exclude_defaults=True)
    return {"scenario": scenario.name} | {name: given.get(name) for name in SCENARIO_FIELDS}


def _name_of(settings: Any) -> str:
    return settings if isinstance(settings, str) else settings["name"]


def _without_labels(study: Study) -> list[Any]:
    """The form lists models and policies in an order of its own, which changes no result."""
    axes = study.models, study.scenarios, study.protocols, study.weights, study.policies
    return [sorted(map(repr, axis.values())) for axis in axes]
