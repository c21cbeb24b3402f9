"""What a study is: labelled choices along five axes, a number of trials and a seed."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field

from dose_env.engine import DEFAULT_ID, IDS, Task, as_protocol, check_id, task_of
from dose_env.experiments.evaluation import policy_label
from dose_env.models import MODELS
from dose_env.policies import POLICIES
from dose_env.rendering import Units
from dose_env.scenarios import SCENARIOS, as_scenario
from dose_env.support import (
    Count,
    Integer,
    NamedSettings,
    Positive,
    Settings,
    as_seed,
    blaming,
    build,
    check_choice,
)
from dose_env.trial import PROFILES, as_weights

FILE_FORMAT = 1
MAX_CELLS = 10_000
MAX_TRIALS = 1_000_000_000
MAX_LABEL = 200

AXES = "models", "scenarios", "protocols", "weights", "policies"


class TaskLabels(NamedTuple):
    """Which task of a study: one label from each axis but the policies."""

    model: str
    scenario: str
    protocol: str
    weights: str

    def __str__(self) -> str:
        return ", ".join(self)


LABEL_COLUMNS = *TaskLabels._fields, "policy"


class Study(Settings):
    """Each axis maps labels to plain values. Building a study imports no code that it names."""

    trials: Count = 1000
    seed: Annotated[Integer, Field(ge=0)] = 0
    models: dict[str, Any]
    scenarios: dict[str, Any]
    protocols: dict[str, Any]
    weights: dict[str, Any]
    policies: dict[str, Any]
    units: Units = Units()
    exact_regret: bool = False
    cost_limit: Positive | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """Read settings as a study file gives them, and spell out every default."""
        given = _tidy_keys(settings)
        for key in given:
            check_choice("key", key, [*cls.model_fields, "env", "format"])
        if str(version := given.pop("format", FILE_FORMAT)) != str(FILE_FORMAT):
            raise ValueError(f"format is {version!r}, but this dose-env reads format {FILE_FORMAT}")
        env_id = given.pop("env", DEFAULT_ID)
        env = task_of(env_id)
        axes: dict[str, tuple[Any, Callable[[Any], Any]]] = {
            "scenarios": (env["scenario"], _resolve_scenario),
            "protocols": ({}, lambda fields: _resolve_protocol(fields, env["protocol"])),
            "models": (None, _resolve_model),
            "weights": (env["weights"], _resolve_weights),
            "policies": ("ewoc", _resolve_policy),
        }
        for axis, (default, resolve) in axes.items():
            if axis == "models":  # the usual one depends on the protocol's outcome
                default = task_of(env_id, protocol=next(iter(given["protocols"].values())))["model"]
            choices = _labelled(axis, given.get(axis, default))
            for label, choice in choices.items():
                with blaming(f"{axis}, {label}"):
                    choices[label] = resolve(choice)
            given[axis] = choices
        given.setdefault("cost_limit", IDS[check_id(env_id)].get("cost_limit"))
        if isinstance(given.get("units"), Mapping):
            given["units"] = Units(**_tidy_keys(given["units"]))
        study = cls(**given)
        study._check_size()
        return study

    @property
    def cells(self) -> int:
        """Tasks × policies."""
        return math.prod(len(getattr(self, axis)) for axis in AXES)

    @property
    def trial_seed(self) -> int:
        return as_seed(self.seed)

    @property
    def tasks(self) -> list[TaskLabels]:
        axes = self.models, self.scenarios, self.protocols, self.weights
        return [TaskLabels(*labels) for labels in product(*axes)]

    def arguments(self, task: TaskLabels) -> dict[str, Any]:
        """What `Task`, `evaluate` and the environment take for one of `tasks`."""
        axes = self.models, self.scenarios, self.protocols, self.weights
        return {
            part: axis[getattr(task, part)] for part, axis in zip(task._fields, axes, strict=True)
        }

    def task(self, labels: TaskLabels) -> Task:
        with blaming(str(labels)):
            return Task(**self.arguments(labels))

    def short_name(self, task: TaskLabels, without: str = "") -> str:
        """The model and the scenario, and any other label that tells a task from the rest."""
        varied = {"protocol": len(self.protocols) > 1, "weights": len(self.weights) > 1}
        shown = [axis for axis in task._fields if varied.get(axis, True) and axis != without]
        return ", ".join(getattr(task, axis) for axis in shown)

    def _check_size(self) -> None:
        if self.cells > MAX_CELLS:
            raise ValueError(f"tasks × policies may be at most {MAX_CELLS:,}, got {self.cells:,}")
        if (total := self.cells * self.trials) > MAX_TRIALS:
            raise ValueError(f"a study may run at most {MAX_TRIALS:,} trials in all, got {total:,}")


def _labelled(axis: str, value: Any) -> dict[str, Any]:
    """An axis is a table of labelled choices, a list of choices, or a single choice."""
    if _is_one_choice(axis, value):
        value = [value]
    pairs = value.items() if isinstance(value, Mapping) else [(_label(c), c) for c in value]
    choices: dict[str, Any] = {}
    for label, choice in pairs:
        if not (isinstance(label, str) and label.strip() and label.isprintable()):
            raise ValueError(f"{axis}: a label must be one line of text, got {label!r}")
        if len(label) > MAX_LABEL:
            raise ValueError(f"{axis}: a label may have {MAX_LABEL} characters, got {len(label)}")
        if label in choices:
            raise ValueError(f"{axis} holds {label!r} twice. Remove one, or give each a label")
        choices[label] = choice
    if not choices:
        raise ValueError(f"{axis} is empty: give at least one")
    return choices


def _is_one_choice(axis: str, value: Any) -> bool:
    if isinstance(value, list | tuple):
        return axis == "weights" and any(isinstance(item, int | float) for item in value)
    if not isinstance(value, Mapping):
        return True
    if axis == "protocols":
        return not any(isinstance(item, Mapping) for item in value.values())
    fields = {str(key).lower() for key, item in value.items() if not isinstance(item, Mapping)}
    return bool(fields & {"name", "doses", "means", "risks"})


def _label(choice: Any) -> str:
    if isinstance(choice, list | tuple):
        if not all(isinstance(item, int | float) for item in choice):
            return " or ".join(map(_label, choice))[:MAX_LABEL]
        return "w=" + ",".join(f"{w:g}" if isinstance(w, float) else str(w) for w in choice)
    if isinstance(choice, str) and choice.lstrip().startswith("{"):
        return policy_label(choice)[:MAX_LABEL]
    if not isinstance(choice, Mapping):
        return str(_known_name(choice, [*MODELS, *SCENARIOS, *PROFILES, *POLICIES]))
    fields = _tidy_keys(choice)
    name = fields.pop("name", "table" if "doses" in fields else None)
    words = [] if name is None else [_label(name)]
    for key, value in fields.items():
        if isinstance(value, float):
            words.append(f"{key}={value:g}")
        elif key == "risks" and name != "curves" and isinstance(value, list | tuple):
            words.append("risks=" + ",".join(map(str, value)))
        elif key not in ("doses", "means", "risks", "right"):
            words.append(key if isinstance(value, list | tuple) else f"{key}={str(value).lower()}")
    return " ".join(words)[:MAX_LABEL] or "default"


def _tidy_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """Keys in any letter case, and with spaces or hyphens for underscores."""
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
        if name in tidy:
            raise ValueError(f"{name} is given twice")
        tidy[name] = value
    return tidy


def _known_name(value: Any, names: Iterable[str]) -> Any:
    """A name of ours in any letter case, such as mBART, as it is registered."""
    if isinstance(value, Mapping):
        fields = _tidy_keys(value)
        return fields | ({"name": _known_name(fields["name"], names)} if "name" in fields else {})
    if isinstance(value, str) and value.strip().lower() in names:
        return value.strip().lower()
    return value


def _in_full(settings: NamedSettings) -> dict[str, Any]:
    if not type(settings).__module__.startswith("dose_env."):
        raise ValueError("a study takes names and plain values, not objects of your own")
    return {"name": settings.name, **settings.model_dump(mode="json")}


def _resolve_model(value: Any) -> Any:
    return _in_full(build("model", _known_name(value, MODELS), MODELS))


def _resolve_scenario(value: Any) -> Any:
    return _in_full(as_scenario(_known_name(value, SCENARIOS)))


def _resolve_protocol(value: Any, base: Mapping[str, Any] | None) -> Any:
    if isinstance(value, Mapping):
        if misplaced := value.keys() & Study.model_fields.keys():
            raise ValueError(f"{min(misplaced)} belongs above the first [table] of the file")
        # TOML has no null.
        words = {key: _known_name(item, _PROTOCOL_WORDS) for key, item in _tidy_keys(value).items()}
        value = {key: None if item == "none" else item for key, item in words.items()}
    return as_protocol(value, base).to_json()


_PROTOCOL_WORDS = (
    "none",
    "auto",
    "up",
    "down",
    "level",
    "linear",
    "log",
    "continuous",
    "binary",
    "last_dose",
    "chosen",
)


def _resolve_weights(value: Any) -> Any:
    value = _known_name(value, PROFILES)
    weights = as_weights(value, patients=1)
    return value if isinstance(value, str) else list(weights)


def _resolve_policy(value: Any) -> Any:
    """Agents and the user's own policies stay as they are named, until the study runs."""
    if callable(value):
        raise ValueError(
            "a study is stored, so it takes a policy by name: put yours in a module, and give "
            "'module:name'"
        )
    value = _known_name(value, POLICIES)
    if isinstance(value, str) and value not in POLICIES:
        return value
    return _in_full(build("policy", value, POLICIES))
