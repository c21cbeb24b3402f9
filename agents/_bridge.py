"""The ways in and out of Stable-Baselines3, which is imported only when one is taken."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from dose_env.engine import Decide, TrialBatch, check_id
from dose_env.envs import OBSERVATIONS, DoseFindingVectorEnv, Interface, as_observer
from dose_env.policies import Actor, BatchPolicy, Policy
from dose_env.support import Floats, require_extra

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv

_BLOCK = 256


def make_vec_env(id: str, n_envs: int = 1, *, seed: int | None = None, **task: Any) -> "VecEnv":
    """A Stable-Baselines3 `VecEnv` of `n_envs` trials, stepped together in compiled code.

    Args:
        id: A registered id, such as `"DoseFinding-WideStep-v0"`.
        n_envs: The number of lanes.
        seed: Seeds the first reset. A model's own `seed` replaces it.
        task: Any arguments of `DoseFindingEnv`.
    """
    require_extra("agents", "stable_baselines3")
    from dose_env.agents._vec_env import BatchVecEnv

    batch = gym.make_vec(check_id(id, "id"), n_envs, autoreset_mode=AutoresetMode.DISABLED, **task)
    assert isinstance(batch, DoseFindingVectorEnv)
    env = BatchVecEnv(batch)
    if seed is not None:
        env.seed(seed)
    return env


def from_sb3(model: "BaseAlgorithm") -> Policy:
    """A live Stable-Baselines3 model as a batched policy, which takes its deterministic action.

    The model's spaces tell which observation and actions it was trained on. A `VecNormalize`
    around its env is applied.
    """
    if not all(hasattr(model, name) for name in ("predict", "get_env", "action_space")):
        raise ValueError(f"from_sb3 takes a Stable-Baselines3 model, got {type(model).__name__}")
    return LiveModel(model)


class LiveModel(BatchPolicy):
    def __init__(self, model: "BaseAlgorithm") -> None:
        # The policy alone can be sent to a worker, which a model with its env and logs cannot.
        self._policy, self._normaliser = model.policy, model.get_vec_normalize_env()
        self._actions = _action_mode(model.action_space)
        env, self._names = model.get_env(), None
        if env is not None and env.has_attr("feature_names"):
            self._names = tuple(env.get_attr("feature_names", 0)[0])

    def for_batch(self, batch: TrialBatch) -> Decide:
        return Actor(self._act, self._interface_for(batch)).for_batch(batch)

    def decide(self, batch: TrialBatch) -> Floats:
        return self.for_batch(batch)(batch)

    def _interface_for(self, batch: TrialBatch) -> Interface:
        shape = self._policy.observation_space.shape
        for mode in OBSERVATIONS:
            observer = as_observer(mode)
            names = tuple(observer.feature_names(batch))
            if shape == (len(names),) and self._names in (None, names):
                return Interface(
                    mode, names, self._actions, batch.protocol, batch.design.model.name
                )
        raise ValueError(
            f"the model does not fit this task: it takes observations of shape {shape}, and the "
            f"task has none with the same features"
        )

    def _act(self, observations: NDArray[np.float32]) -> np.ndarray:
        seen: Any = (
            self._normaliser.normalize_obs(observations) if self._normaliser else observations
        )
        # torch's rounding depends on the size of a batch, so every batch is given one size.
        blocks = np.resize(seen, (-(-len(seen) // _BLOCK), _BLOCK, seen.shape[1]))
        actions = [self._policy.predict(block, deterministic=True)[0] for block in blocks]
        return np.concatenate(actions)[: len(seen)]


def _action_mode(space: spaces.Space) -> str:
    if isinstance(space, spaces.Discrete):
        return "discrete"
    if not isinstance(space, spaces.Box) or space.shape != (1,):
        raise ValueError(f"the model's actions are not those of a dose-finding env: {space}")
    return "continuous" if space.low[0] < 0 else "dose"
