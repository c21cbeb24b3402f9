"""What a release promises, as it stands in this checkout.

`python -m tests.release.records` adds what is new to the stored records. It never changes or
removes an entry, because that would break a promise.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
from pydantic import BaseModel

from dose_env import Curves, TrialBatch, TrialState
from dose_env.experiments.cli import app
from dose_env.models import MODELS
from dose_env.policies import POLICIES
from dose_env.scenarios import SCENARIOS
from tests.support import ENV_IDS

INTERFACE = Path(__file__).with_name("interface.txt")
TRAJECTORIES = Path(__file__).with_name("trajectories.json")

PACKAGES = ["", ".models", ".scenarios", ".policies", ".agents", ".experiments"]


def interface():
    """A line for each name, argument, flag and id. A new keyword only adds a line."""
    lines = {f"id {env_id}" for env_id in ENV_IDS}
    for package in PACKAGES:
        module = importlib.import_module(f"dose_env{package}")
        for name in module.__all__:
            lines |= set(describe(f"{module.__name__}.{name}", getattr(module, name)))
    for kind, classes in ("model", MODELS), ("scenario", SCENARIOS), ("policy", POLICIES):
        for name, cls in classes.items():
            lines |= {f"{kind} {name}", *settings(f"{kind} {name}", cls)}
    for command in app:
        if not command.startswith("-"):
            arguments = app[command].assemble_argument_collection(
                default_parameter=app.default_parameter
            )
            lines |= {
                f"command {command} {flag}"
                for each in arguments
                for flag in each.names
                if flag[:2] == "--"
            }
            lines |= {
                f"command {command} #{each.index} {each.name}"
                for each in arguments
                if each.index is not None
            }
    return lines


def describe(path, item):
    yield path
    if not callable(item):
        return
    if not inspect.isclass(item):
        yield from parameters(path, item)
        return
    if issubclass(item, BaseModel) and "__init__" not in vars(item):
        yield from settings(path, item)
    elif (
        item not in (TrialBatch, TrialState, Curves)
        and item.__name__ not in ("Agent", "StudyResults")
        and inspect.isfunction(item.__init__)
    ):
        yield from parameters(path, item.__init__)
    if dataclasses.is_dataclass(item):
        yield from (f"{path}.{f.name}" for f in dataclasses.fields(item) if f.name[0] != "_")
    for base in item.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith("dose_env") else ():
            if not name.startswith(("_", "model_")):
                yield f"{path}.{name}"
                if inspect.isfunction(member) or isinstance(member, classmethod):
                    yield from parameters(f"{path}.{name}", getattr(item, name))


def parameters(path, function):
    every = inspect.signature(function).parameters.values()
    listed = [p for p in every if p.name != "self" and not p.name.startswith("_")]
    for position, parameter in enumerate(listed):
        place = f"#{position} " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"{path}({place}{parameter.replace(annotation=parameter.empty)})"


def settings(path, cls):
    for name, field in cls.model_fields.items():
        yield f"{path}({name})" if field.is_required() else f"{path}({name}={field.default!r})"


def action(env, holding_back):
    """The top of the admissible interval, or a little less."""
    if env.action_space.shape:
        return [0.5 if holding_back else 1.0]
    return env.unwrapped.action_for(env.unwrapped.state.admissible[1] - holding_back)


def trajectory(env_id):
    """One seeded episode, and the start of the episode after it."""
    env = gym.make(env_id)
    first, _ = env.reset(seed=2026)
    doses, rewards, done = [], [], False
    while not done:
        last, reward, done, _, info = env.step(action(env, len(doses) % 3 == 1))
        doses.append(info["dose"])
        rewards.append(reward)
    responses = env.unwrapped.state.responses
    env.reset()
    env.step(action(env, False))
    numbers = {
        "first_observation": first,
        "last_observation": last,
        "doses": doses,
        "rewards": rewards,
        "responses": responses,
        "next_responses": env.unwrapped.state.responses,
    }
    rounded = {
        key: np.round(np.array(values, float), 8).tolist() for key, values in numbers.items()
    }
    return {"feature_names": list(env.unwrapped.feature_names), **rounded}


if __name__ == "__main__":
    pinned = set(INTERFACE.read_text("utf-8").splitlines())
    INTERFACE.write_text("\n".join(sorted(pinned | interface())) + "\n", "utf-8")
    stored = json.loads(TRAJECTORIES.read_text())
    stored |= {env_id: trajectory(env_id) for env_id in ENV_IDS if env_id not in stored}
    entries = [
        f' "{env_id}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(item)}' for key, item in fields.items())
        + "\n }"
        for env_id, fields in stored.items()
    ]
    TRAJECTORIES.write_text("{\n" + ",\n".join(entries) + "\n}\n")
