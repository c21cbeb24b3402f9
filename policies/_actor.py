"""The adapter for networks: observe the trials, act, and turn the actions into doses."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import (
    DEFAULT_ID,
    IDS,
    Decide,
    Replay,
    TrialBatch,
    check_id,
    with_overdose_control,
)
from dose_env.envs import Actions, DoseFindingEnv, Interface, as_observer
from dose_env.policies._asking import PolicyError, numbers_for_lanes
from dose_env.policies._base import BatchPolicy
from dose_env.support import Bools, Floats, check_choice


def from_actor(
    act: Callable[..., Any],
    env: str = DEFAULT_ID,
    *,
    memory: Callable[[int], Any] | None = None,
    masks: bool = False,
    **arguments: Any,
) -> BatchPolicy:
    """A policy from a network that takes the env's observations and gives its actions.

    Args:
        act: `act(observations)` takes a float32 array of shape (lanes, features), and returns a
            NumPy or torch array with an action for each lane. Make it deterministic.
        env, arguments: What was given to `gym.make` in training. They fix the observation, the kind
            of action and the overdose control, on whatever task the policy is then run.
        memory: For a network that keeps one, `memory(lanes)` returns it as trials start. Then
            `act(observations, memory)` returns the actions and the next memory. Lanes keep their
            places until every trial of the batch has ended.
        masks: Whether `act` also takes `masks=`: each lane's `action_masks()`.
    """
    if not callable(act):
        raise ValueError(f"act must be a function of the observations, got {type(act).__name__}")
    if not (memory is None or callable(memory)):
        raise ValueError(
            f"memory must be a function from a number of lanes to their first memory, "
            f"got {type(memory).__name__}"
        )
    for name in arguments:
        check_choice("env argument", name, inspect.signature(DoseFindingEnv).parameters)
    return Actor(act, DoseFindingEnv(**IDS[check_id(env)] | arguments).interface, memory, masks)


class Actor(BatchPolicy):
    """It runs on any task that has its features, and its actions keep their meaning.

    Trained under overdose control, it keeps the α bound everywhere. Trained without, it may ask
    for a dose that the protocol then overrules.
    """

    def __init__(
        self,
        act: Callable[..., Any],
        interface: Interface,
        memory: Callable[[int], Any] | None = None,
        masks: bool = False,
    ) -> None:
        self._act, self._interface, self._first_memory = act, interface, memory
        self._masks = masks

    def for_batch(self, batch: TrialBatch) -> Decide:
        return _Session(self._act, self._interface, self._first_memory, self._masks, batch).decide

    def decide(self, batch: TrialBatch) -> Floats:
        """A memory is built again from each lane's history."""
        decide = self.for_batch(batch)
        if self._first_memory is None:
            return decide(batch)
        replay = Replay(batch, batch.design)
        doses = decide(replay.batch)
        while (behind := replay.behind(batch)).any():
            replay.advance(batch)
            doses[behind] = decide(replay.batch)[behind]
        return doses


def observation_of(policy: object) -> object:
    """The observation that is all a network sees. Any other policy sees the whole state: `None`."""
    return policy._interface.observation if isinstance(policy, Actor) else None


class _Session:
    """An actor's way through one batch of trials."""

    def __init__(
        self,
        act: Callable[..., Any],
        interface: Interface,
        first_memory: Callable[[int], Any] | None,
        masks: bool,
        batch: TrialBatch,
    ) -> None:
        self._act, self._first_memory, self._masks = act, first_memory, masks
        self._control = interface.protocol.overdose_control
        self._observer = as_observer(interface.observation, batch.protocol)
        self._actions = Actions(interface.actions, batch.protocol)
        self._begun = False
        self._memory: Any = None
        _check_features(interface, tuple(self._observer.feature_names(batch)))
        trained = Actions(interface.actions, interface.protocol).space
        if interface.actions == "levels" and trained != self._actions.space:
            raise ValueError(
                f"the agent's actions do not fit this task: it was trained with {trained}, and the "
                f"task's levels make {self._actions.space}"
            )

    def decide(self, batch: TrialBatch) -> Floats:
        batch = with_overdose_control(batch, self._control)
        masks = {"masks": self._actions.masks(batch.statuses)} if self._masks else {}
        answer = self._answer(self._observer.observe(batch), masks)
        actions = numbers_for_lanes(_from_torch(answer), batch, "action")
        lane = self._actions.to_doses(actions, batch.statuses)
        if lane >= 0:
            raise PolicyError(f"returned {actions[lane]}, but its actions are whole numbers", lane)
        return actions

    def _answer(self, observations: NDArray[np.float32], masks: dict[str, Bools]) -> Any:
        if self._first_memory is None:
            return self._act(observations, **masks)
        if not self._begun:
            self._begun, self._memory = True, self._first_memory(len(observations))
        answer = self._act(observations, self._memory, **masks)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError("with a memory, act must return a tuple: (actions, memory)")
        actions, self._memory = answer
        return actions


def _from_torch(answer: Any) -> Any:
    if not hasattr(answer, "detach"):
        return answer
    tensor = answer.detach().cpu()
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy()


def _check_features(interface: Interface, found: tuple[str, ...]) -> None:
    wanted = interface.feature_names
    if wanted != found:
        lacking = [name for name in wanted if name not in found]
        problem = (
            f"it lacks {', '.join(lacking[:4])}"
            if lacking
            else f"it has {len(found)} features, which are not the agent's {len(wanted)}"
        )
        mode = interface.observation
        raise ValueError(
            f"the agent's features do not fit this task: {problem}. The agent was trained with "
            f"model {interface.model}, {interface.protocol.cohorts} cohorts and the "
            f"{mode if isinstance(mode, str) else type(mode).__name__} observation"
        )
