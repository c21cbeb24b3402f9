"""A saved agent: `weights.npz` and `agent.json` in a folder, run in NumPy."""

import copy
import json
import os
from pathlib import Path
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dose_env.agents._network import Arrays, Network, read_arrays, write_arrays
from dose_env.agents._plan import Plan
from dose_env.envs import DISCRETE_ACTIONS, Interface
from dose_env.policies import Actor
from dose_env.support import (
    Integer,
    Number,
    Settings,
    atomic_write,
    check_choice,
    read_versioned,
)
from dose_env.trial import TrialProtocol

VERSION: Final = 1
MAX_WEIGHT_BYTES = 256_000_000
SHIPPED = Path(__file__).with_name("shipped")


class Evaluation(Settings):
    """The mean loss on the evaluation trials after some steps, and the CPU time until then."""

    steps: Integer
    loss: Number
    mcse: Number
    seconds: Number


class Card(Plan):
    """What `agent.json` holds. The weights are those of the best evaluation in `curve`."""

    version: Literal[1]
    feature_names: tuple[str, ...]
    curve: tuple[Evaluation, ...]


class Agent(Actor):
    """A trained policy. Get one from `load`.

    It runs on any task that has its features. Its actions keep the meaning that they had in
    training: trained under overdose control, it keeps the α bound everywhere, and trained
    without, it may ask for a dose that the protocol then overrules.
    """

    def __init__(self, card: Card, weights: Arrays) -> None:
        self._card, settings = card, card.training
        outputs = DISCRETE_ACTIONS if card.actions == "discrete" else 1
        sizes = [len(card.feature_names), *settings.layers, outputs]
        self._network = Network(weights, settings.activation, sizes)
        if set(card.task) != {"model", "scenario", "protocol", "weights"}:
            raise ValueError("task must hold model, scenario, protocol and weights")
        protocol, model = TrialProtocol(**card.task["protocol"]), json.dumps(card.task["model"])
        interface = Interface(card.observation, card.feature_names, card.actions, protocol, model)
        super().__init__(self._actions_for, interface)

    def __repr__(self) -> str:
        return f"<Agent from `{self.command}`>"

    @property
    def task(self) -> dict[str, Any]:
        """The `model`, `scenario`, `protocol` and `weights` that it was trained with."""
        return copy.deepcopy(self._card.task)

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self._card.feature_names

    @property
    def command(self) -> str:
        """The command that trains it again."""
        return self._card.command

    def act(self, observations: ArrayLike) -> Any:
        """The action for one observation, or for each of a batch, as in training."""
        given, width = np.asarray(observations, np.float32), len(self.feature_names)
        if given.ndim not in (1, 2) or given.shape[-1] != width:
            raise ValueError(f"the agent takes {width} features, got shape {given.shape}")
        return self._actions_for(given)

    def _actions_for(self, observations: NDArray[np.float32]) -> np.ndarray:
        outputs = self._network(observations)
        if self._card.actions == "discrete":
            return outputs.argmax(axis=-1)
        return np.tanh(outputs) if self._card.algorithm == "sac" else outputs.clip(-1, 1)


def card_of(agent: Agent) -> Card:
    return agent._card


def weights_of(agent: Agent) -> Arrays:
    return agent._network.arrays


def save(agent: Agent, folder: Path) -> None:
    write_arrays(folder / "weights.npz", weights_of(agent))
    with atomic_write(folder / "agent.json") as file:
        file.write(json.dumps(card_of(agent).to_json(), indent=1).encode() + b"\n")


def load(name_or_path: str | os.PathLike[str]) -> Agent:
    """A shipped agent (`ppo`, `sac`, `dqn`, `generalist`), or one that `dose-env train` saved.

    A path is that of the agent's folder, or of either file in it. A shipped name comes first:
    write `./ppo` for a folder of that name.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"an agent is given by a name or a path, got {name_or_path!r}")
    path = SHIPPED / name_or_path if name_or_path in shipped_names() else Path(name_or_path)
    if isinstance(name_or_path, str) and path.name == name_or_path and not path.exists():
        check_choice("agent", name_or_path, shipped_names())
    folder = path.parent if path.name in ("agent.json", "weights.npz") else path
    for name in "agent.json", "weights.npz":
        if not (folder / name).is_file():
            raise ValueError(f"there is no saved agent at {path}: {name} is missing")
    values = read_versioned(folder / "agent.json", VERSION)
    weights = read_arrays(folder / "weights.npz", MAX_WEIGHT_BYTES)
    try:
        return Agent(Card(**values), weights)
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot load the agent at {folder}: {error}") from None


def shipped_names() -> list[str]:
    return sorted(card.parent.name for card in SHIPPED.glob("*/agent.json"))
