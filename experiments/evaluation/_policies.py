"""Finding the policy that a name stands for."""

import importlib
import inspect
import json
import operator
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from dose_env.agents import load, shipped_names
from dose_env.experiments.evaluation._typed import read_typed
from dose_env.policies import POLICIES, Policy
from dose_env.support import build, check_choice

PolicyLike: TypeAlias = Policy | str | os.PathLike[str] | Mapping[str, Any]


def as_policies(policies: Mapping[str, PolicyLike] | Iterable[str]) -> dict[str, Policy]:
    """Policies by label, from a mapping of labels to policies or from a list of names."""
    if not isinstance(policies, Mapping):
        names = [policies] if isinstance(policies, str) or callable(policies) else list(policies)
        if not all(isinstance(name, str) for name in names):
            raise ValueError("policies must be names, or a mapping such as {'ewoc': EWOC()}")
        policies = {policy_label(str(name)): str(name) for name in names}
    if not policies:
        raise ValueError("policies is empty: give at least one")
    for label in policies:
        if not isinstance(label, str):
            raise ValueError(f"a policy's label must be a string, got {label!r}")
    return {label: as_policy(policy) for label, policy in policies.items()}


def policy_label(name: str) -> str:
    """A name as it is, and JSON settings in short: `crm link=power`."""
    if not name.lstrip().startswith("{"):
        return name
    settings = read_typed("policy", name)
    words = [str(settings.get("name"))]
    for key, value in settings.items():
        text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        words += [] if key == "name" else [f"{key}={text}"]
    return " ".join(words)


def as_policy(value: PolicyLike) -> Policy:
    """A policy, a name, settings or their JSON, a saved agent's path, or `module:name`."""
    if inspect.isclass(value):
        raise ValueError(f"policy {value.__name__} is a class: give {value.__name__}()")
    if callable(value):
        return value
    if isinstance(value, str) and value.lstrip().startswith("{"):
        value = read_typed("policy", value)
    if isinstance(value, Mapping) and list(value) == ["name"]:
        value = str(value["name"])
    if isinstance(value, os.PathLike):
        return load(value)
    if not isinstance(value, str) or value in POLICIES:
        return build("policy", value, POLICIES)
    if value in shipped_names() or Path(value).name != value or Path(value).exists():
        return load(value)
    if ":" not in value:
        check_choice("policy", value, [*POLICIES, *shipped_names()])
    return _import_policy(value)


def _import_policy(reference: str) -> Policy:
    """`module:name`, where the name is a policy or a class of them that needs no arguments."""
    module, _, name = reference.partition(":")
    # An installed command does not see the working folder. It goes last, to shadow nothing.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = operator.attrgetter(name)(importlib.import_module(module))
        policy = found() if inspect.isclass(found) else found
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise ValueError(f"cannot load policy {reference!r}: {problem}") from error
    if not callable(policy):
        raise ValueError(f"policy {reference!r} is not callable: it is {policy!r}")
    return policy
