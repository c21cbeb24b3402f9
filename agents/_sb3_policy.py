"""An SB3 policy as an actor. It holds no env and no logs, so it can be sent to a worker."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers.utils import rescale_box

from dose_env.engine import Decide, TrialBatch
from dose_env.envs import DISCRETE_ACTIONS, OBSERVATIONS, Actions, Interface, as_observer
from dose_env.policies import Actor, BatchPolicy
from dose_env.support import Bools, Floats

# torch's rounding depends on the size of a batch, so every batch is cut or filled to this one.
BLOCK = 256


class Normalise(NamedTuple):
    """What `VecNormalize` does to observations, with its live running mean and variance."""

    statistics: Any
    epsilon: float
    clip: float

    def apply(self, seen: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        scaled = (seen - self.statistics.mean) / np.sqrt(self.statistics.var + self.epsilon)
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


class StackFrames(NamedTuple):
    """What `VecFrameStack` does: the newest frame comes last, and zeros stand for the missing."""

    frames: int

    def apply(self, seen: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        lanes, width = seen.shape
        if last is None:
            last = np.zeros((lanes, self.frames * width), seen.dtype)
        return np.hstack([last[:, width:], seen])


#: `apply` takes what the wrapper is shown, and what it gave at the last step of these trials.
Mirror: TypeAlias = Normalise | StackFrames


class _Memory(NamedTuple):
    outputs: list[np.ndarray | None]  # each mirror's last
    states: list[Any]  # the recurrent state of each block


class MirroredModel(Actor):
    """A model's policy behind `mirrors` of its env's wrappers, of which the innermost is first."""

    def __init__(self, policy: Any, interface: Interface, mirrors: Sequence[Mirror] = ()) -> None:
        self._policy, self._mirrors = policy, mirrors
        self._env_actions = Actions(interface.actions, interface.protocol).space
        # A policy may have a state of any kind, and nothing says so. So each gets a memory.
        super().__init__(self._step, interface, self._fresh_memory, takes_masks(policy))

    def _fresh_memory(self, lanes: int) -> _Memory:
        return _Memory([None] * len(self._mirrors), [None] * len(range(0, lanes, BLOCK)))

    def _step(
        self, seen: np.ndarray, memory: _Memory, masks: Bools | None = None
    ) -> tuple[np.ndarray, _Memory]:
        kept, actions = _Memory([], []), []
        for mirror, last in zip(self._mirrors, memory.outputs, strict=True):
            seen = mirror.apply(seen, last)
            kept.outputs.append(seen)
        for first, state in zip(range(0, len(seen), BLOCK), memory.states, strict=True):
            block = slice(first, first + BLOCK)
            allowed = None if masks is None else masks[block]
            chosen, state = predict_block(self._policy, seen[block], state, allowed)
            actions.append(chosen)
            kept.states.append(state)
        return self._rescaled(np.concatenate(actions)), kept

    def _rescaled(self, actions: np.ndarray) -> np.ndarray:
        own, wanted = self._policy.action_space, self._env_actions
        if own == wanted or not isinstance(wanted, spaces.Box):
            return actions
        _, _, to_env = rescale_box(wanted, own.low, own.high)
        return to_env(actions)


def takes_masks(policy: Any) -> bool:
    return "action_masks" in inspect.signature(policy.predict).parameters


def predict_block(
    model: Any, seen: np.ndarray, state: Any, masks: Bools | None
) -> tuple[np.ndarray, Any]:
    """The actions for at most `BLOCK` lanes, and the next state. It is `None` as trials start."""
    given = {"state": state, "episode_start": np.full(BLOCK, state is None)}
    if masks is not None:
        given["action_masks"] = _filled(masks)
    actions, state = model.predict(_filled(seen), deterministic=True, **given)
    return actions[: len(seen)], state


def _filled(rows: np.ndarray) -> np.ndarray:
    return np.resize(rows, (BLOCK, rows.shape[1]))


class GuessedModel(BatchPolicy):
    """A model whose env is unknown. Each task gives it the observation that has its shape."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._actions = policy, _guess_actions(policy)

    def for_batch(self, batch: TrialBatch) -> Decide:
        return self._fitted_to(batch).for_batch(batch)

    def decide(self, batch: TrialBatch) -> Floats:
        return self._fitted_to(batch).decide(batch)

    def _fitted_to(self, batch: TrialBatch) -> Actor:
        shape, own = self._policy.observation_space.shape, self._policy.action_space
        protocol = batch.protocol
        if self._actions == "dose" and not _is_unit_range(own):  # then they are doses as they are
            ends = {"min_dose": own.low.item(), "max_dose": own.high.item()}
            protocol = protocol.model_construct(**dict(protocol) | ends)
        if self._actions == "levels" and own != (offered := Actions("levels", protocol).space):
            raise ValueError(
                f"the model does not fit this task: its actions are {own}, and the task's levels "
                f"make {offered}"
            )
        for mode in OBSERVATIONS:
            if mode == "counts" and batch.protocol.dose_levels is None:
                continue
            names = tuple(as_observer(mode, batch.protocol).feature_names(batch))
            if shape == (len(names),):
                interface = Interface(mode, names, self._actions, protocol, batch.design.model.name)
                return MirroredModel(self._policy, interface)
        raise ValueError(
            f"the model does not fit this task: it takes observations of shape {shape}, and the "
            f"task has none of that shape. Give from_sb3 the env that it trained on, as env="
        )


def _guess_actions(policy: Any) -> str:
    space = policy.action_space
    if isinstance(space, spaces.Discrete):
        return "levels" if space.n != DISCRETE_ACTIONS or takes_masks(policy) else "discrete"
    if not isinstance(space, spaces.Box) or space.shape != (1,):
        raise ValueError(f"the model's actions are not those of a dose-finding env: {space}")
    # `RescaleAction` changes the bounds, but keeps the type.
    return "dose" if space.dtype == np.float64 else "continuous"


def _is_unit_range(space: spaces.Box) -> bool:
    return space.low.item() < 0 or (space.low.item(), space.high.item()) == (0, 1)
