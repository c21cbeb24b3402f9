"""Reading the env that an SB3 model trained on, without changing it. This imports torch."""

import copy
import pickle
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NoReturn

import gymnasium as gym
from gymnasium.wrappers import RescaleAction
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from dose_env.agents._sb3_policy import Mirror, Normalise, StackFrames
from dose_env.agents._sb3_wrappers import check_names, check_wrapper, copy_lane, refuse_wrapper
from dose_env.agents._vec_env import BatchVecEnv
from dose_env.envs import DoseFindingEnv


class TrainingEnv:
    """An env, taken apart. Building one refuses a wrapper whose changes we cannot mirror.

    Attributes:
        lane: A single env like those under the wrappers. It may be the user's own: never step it.
        wrappers: Each `VecNormalize` and `VecFrameStack`, from the innermost.
        rescaled: Whether there is a `RescaleAction`.
    """

    def __init__(self, env: Any) -> None:
        if not isinstance(env, VecEnv | gym.Env):
            raise ValueError(
                f"env must be an SB3 vector env, a single Gymnasium env or an id, "
                f"got {type(env).__name__}"
            )
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.wrappers: list[VecNormalize | VecFrameStack] = []
        others = []
        while isinstance(env, VecEnvWrapper):
            if type(env) is VecNormalize or type(env) is VecFrameStack:
                self.wrappers.insert(0, env)
            else:
                others.append(env)
            env = env.venv

        lanes = _lanes_of(env)
        self.lane, self.rescaled = lanes[0]
        if len({(_what_matters(lane), rescaled) for lane, rescaled in lanes}) > 1:
            raise ValueError(
                "the lanes of the model's env differ in their observation, actions or overdose "
                "control. Pass the kind that you want to score, as from_sb3(model, env=...)"
            )
        for wrapper in others:
            check_wrapper(wrapper, self.lane)

    def mirrors(self) -> list[Mirror]:
        found: list[Mirror] = []
        for wrapper in self.wrappers:
            if isinstance(wrapper, VecFrameStack):
                found.append(StackFrames(wrapper.stacked_obs.n_stack))
            elif wrapper.norm_obs:
                found.append(Normalise(wrapper.obs_rms, wrapper.epsilon, wrapper.clip_obs))
        return found

    def twin(self, lanes: int, around: Callable[[gym.Env], gym.Env]) -> VecEnv:
        """A copy to play on, with the libraries' own wrappers. `around` wraps each lane first."""
        env: VecEnv = DummyVecEnv([partial(self._copy_lane, around)] * lanes)
        for wrapper in self.wrappers:
            if isinstance(wrapper, VecFrameStack):
                env = VecFrameStack(env, wrapper.stacked_obs.n_stack)
            else:
                normaliser = copy.deepcopy(wrapper)  # which leaves out the env under it
                normaliser.set_venv(env)
                normaliser.training = False
                env = normaliser
        return env

    def _copy_lane(self, around: Callable[[gym.Env], gym.Env]) -> gym.Env:
        lane = copy_lane(self.lane)
        space: Any = self.action_space
        return RescaleAction(around(lane), space.low, space.high) if self.rescaled else around(lane)


def _lanes_of(env: VecEnv | gym.Env) -> list[tuple[DoseFindingEnv, bool]]:
    """Each lane's bare env, and whether its actions are rescaled."""
    if isinstance(env, gym.Env):
        return _unwrap([env])
    if type(env) is BatchVecEnv:
        return [(DoseFindingEnv(**env.arguments), False)]
    if type(env) is DummyVecEnv:
        return _unwrap(env.envs)
    if type(env) is not SubprocVecEnv:
        refuse_wrapper(type(env).__name__)
    if env.closed:
        raise ValueError("the model's env is closed: pass one like it, as from_sb3(model, env=...)")
    # A worker dies if it is asked for what it lacks, or for what plain pickle cannot send.
    layers = [re.findall(r"<(\w+)(?=[< ])", text) for text in env.env_method("__str__")]
    if not env.has_attr("pickled"):
        _refuse_task(env.env_method("__str__", indices=0)[0])
    lanes = [pickle.loads(parcel) for parcel in env.env_method("pickled")]
    names = [found[: found.index(type(lanes[0]).__name__)] for found in layers]
    check_names({name for found in names for name in found}, env)
    return [(lane, "RescaleAction" in found) for lane, found in zip(lanes, names, strict=True)]


def _unwrap(envs: list[gym.Env]) -> list[tuple[DoseFindingEnv, bool]]:
    lanes = []
    checked: set[type] = {RescaleAction}
    for env in envs:
        if not isinstance(env.unwrapped, DoseFindingEnv):
            _refuse_task(str(env.unwrapped))
        for layer in _layers(env):
            if type(layer) not in checked:
                check_wrapper(layer, env.unwrapped)
                checked.add(type(layer))
        lanes.append((env.unwrapped, RescaleAction in map(type, _layers(env))))
    return lanes


def _layers(env: gym.Env) -> Iterator[gym.Wrapper]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _what_matters(lane: DoseFindingEnv) -> tuple[Any, ...]:
    interface = lane.interface
    control = interface.protocol.overdose_control
    return type(interface.observation), interface.feature_names, repr(lane.action_space), control


def _refuse_task(name: str) -> NoReturn:
    raise ValueError(f"the model's env is not a dose-finding env: it is {name}")
