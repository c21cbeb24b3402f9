"""A saved agent: `weights.npz` and `agent.json` in a folder, run in NumPy."""

import copy
import json
import os
from pathlib import Path
from typing import Any, Final, Literal

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike, NDArray

from dose_env.agents._framing import Framing
from dose_env.agents._network import Arrays, Network, read_arrays, write_arrays
from dose_env.agents._plan import Plan
from dose_env.agents._settings import EpisodicPPO
from dose_env.envs import Actions, Interface
from dose_env.policies import Actor
from dose_env.support import (
    Floats,
    Integer,
    Number,
    Settings,
    atomic_write,
    check_choice,
    read_versioned,
)
from dose_env.trial import TrialProtocol

# Version 2 added algorithms, and `cost` to an evaluation. A file of version 1 reads as it is.
VERSION: Final = 2
MAX_WEIGHT_BYTES = 256_000_000
SHIPPED = Path(__file__).with_name("shipped")


class Evaluation(Settings):
    """The mean loss on the evaluation trials after some steps, and the CPU time until then.

    Under a limit, `cost` is a trial's mean DLTs, and `cost_mcse` its standard error.
    """

    steps: Integer
    loss: Number
    mcse: Number
    seconds: Number
    cost: Number | None = None
    cost_mcse: Number | None = None


class Card(Plan):
    """What `agent.json` holds. The weights are those of the best evaluation in `curve`."""

    version: Literal[1, 2]
    feature_names: tuple[str, ...]
    curve: tuple[Evaluation, ...]

    @property
    def best(self) -> Evaluation:
        """The least loss among those surely within any limit; or else the nearest to being so."""
        limit = self.settings.get("cost_limit", 0)

        def standing(point: Evaluation) -> tuple[float, float]:
            return max((point.cost or 0) + 2 * (point.cost_mcse or 0), limit), point.loss

        return min(reversed(self.curve), key=standing)


class Agent(Actor):
    """A trained policy. Get one from `load`.

    It runs on any task that has its features. Its actions keep the meaning that they had in
    training: trained under overdose control, it keeps the α bound everywhere, and trained
    without, it may ask for a dose that the protocol then overrules.
    """

    def __init__(self, card: Card, weights: Arrays) -> None:
        if set(card.task) != {"model", "scenario", "protocol", "weights"}:
            raise ValueError("task must hold model, scenario, protocol and weights")
        self._card, settings, names = card, card.training, card.feature_names
        protocol, model = TrialProtocol(**card.task["protocol"]), json.dumps(card.task["model"])
        interface = Interface(card.observation, names, card.actions, protocol, model)
        space = Actions(card.actions, protocol).space
        self._choices = int(space.n) if isinstance(space, Discrete) else 0
        memory = settings.memory if isinstance(settings, EpisodicPPO) else 0
        framing = Framing(interface, memory > 0) if isinstance(settings, EpisodicPPO) else None
        ends = (framing.width, framing.outputs) if framing else (len(names), self._choices or 1)
        sizes = [ends[0], *settings.layers, ends[1]]
        self._framing, self._network = framing, Network(weights, settings.activation, sizes, memory)
        # The GRU's state, and then what the framing carries.
        self._memory_width = memory + (framing.carried if framing else 0)
        first_memory = self._first_memory_of if memory else None
        super().__init__(self._answer, interface, first_memory, masks=card.actions == "levels")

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

    def act(
        self,
        observations: ArrayLike,
        memory: ArrayLike | None = None,
        *,
        masks: ArrayLike | None = None,
    ) -> Any:
        """The action for one observation, or for each of a batch, as in training.

        Args:
            memory: A recurrent agent returns `(action, memory)`. Give that memory with the trial's
                next observation, and none, or a row of zeros, with its first.
            masks: An agent with level actions needs the env's `action_masks()`.
        """
        given, width = np.asarray(observations, np.float32), len(self.feature_names)
        if given.ndim not in (1, 2) or given.shape[-1] != width:
            raise ValueError(f"the agent takes {width} features, got shape {given.shape}")
        lanes = given.shape[:-1]
        if memory is not None and np.shape(memory) != (*lanes, self._memory_width):
            raise ValueError(
                f"the agent's memory has shape {(*lanes, self._memory_width)}, got "
                f"{np.shape(memory)}"
            )
        if self._masks and np.shape(masks) != (*lanes, self._choices):  # type: ignore[arg-type]
            raise ValueError(
                f"the agent needs masks=env.action_masks(), of shape {(*lanes, self._choices)}"
            )
        return self._answer(given, None if memory is None else np.asarray(memory, float), masks)

    def _first_memory_of(self, *lanes: int) -> Floats:
        return np.zeros((*lanes, self._memory_width))

    def _answer(
        self, observations: NDArray[np.float32], memory: Floats | None = None, masks: Any = None
    ) -> Any:
        if memory is None:
            memory = self._first_memory_of(*observations.shape[:-1])
        inputs, (state, carried) = observations, np.split(memory, [self._network.memory], axis=-1)
        if self._framing:
            inputs, carried = self._framing.inputs(observations, carried)
        outputs, state = self._network(inputs, state)
        if self._framing:
            outputs = self._framing.in_force(outputs, inputs)
        if self._choices:
            actions = (np.where(masks, outputs, -np.inf) if self._masks else outputs).argmax(-1)
        elif self._framing:
            actions = self._framing.actions(outputs[..., 0], observations)[..., None]
        else:
            actions = np.tanh(outputs) if self._card.algorithm == "sac" else outputs.clip(-1, 1)
        return (actions, np.concatenate([state, carried], -1)) if self._memory_width else actions


def card_of(agent: Agent) -> Card:
    return agent._card


def weights_of(agent: Agent) -> Arrays:
    return agent._network.arrays


def save(agent: Agent, folder: Path) -> None:
    write_arrays(folder / "weights.npz", weights_of(agent))
    with atomic_write(folder / "agent.json") as file:
        file.write(json.dumps(card_of(agent).to_json(), indent=1).encode() + b"\n")


def load(name_or_path: str | os.PathLike[str]) -> Agent:
    """A shipped agent, such as `ppo` or `universal`, or one that `dose-env train` saved.

    A path is that of the agent's folder, or of either file in it. Write `./ppo` for a folder
    named `ppo`, `sac`, `dqn` or `generalist`. Of any other name, your own agent comes first.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"an agent is given by a name or a path, got {name_or_path!r}")
    path = SHIPPED / name_or_path if _means_shipped(name_or_path) else Path(name_or_path)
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


def _means_shipped(name: str | os.PathLike[str]) -> bool:
    """An agent that we ship later must not take the place of one that a user's program loads."""
    first = str(name).partition("-seed")[0] in ("ppo", "sac", "dqn", "generalist")
    return name in shipped_names() and (first or not Path(name, "agent.json").exists())


def shipped_names() -> list[str]:
    return sorted(card.parent.name for card in SHIPPED.glob("*/agent.json"))
