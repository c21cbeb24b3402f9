"""The native batch as a Stable-Baselines3 `VecEnv`. Importing this imports torch."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import repeat
from operator import setitem
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from dose_env.envs import DoseFindingVectorEnv
from dose_env.support import SEED_LIMIT, as_seed, lane_seeds


class BatchVecEnv(VecEnv):
    """Lanes that restart in the step that ends them, with episode statistics as `Monitor` gives.

    Attributes:
        arguments: Those of a `DoseFindingEnv` that is like each lane.
    """

    def __init__(self, batch: DoseFindingVectorEnv, arguments: Mapping[str, Any]) -> None:
        self.arguments = arguments
        # Numeric info holds NumPy scalars, and the full form Python's own.
        self._listed: Any = list if arguments.get("info") == "numeric" else np.ndarray.tolist
        self._batch, lanes = batch, batch.num_envs
        self._returns, self._lengths = np.zeros(lanes), np.zeros(lanes, np.int64)
        self._began = time.time()
        super().__init__(lanes, batch.single_observation_space, batch.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next reset. Lanes get spawned seeds, so runs 0 and 1 share no trial."""
        chosen = np.random.default_rng().integers(SEED_LIMIT) if seed is None else seed
        self._seeds = lane_seeds(as_seed(chosen), self.num_envs).tolist()
        return self._seeds

    def reset(self) -> np.ndarray:
        observations = self._restart(np.ones(self.num_envs, bool), self._seeds, {})
        seeds = self._batch.np_random_seed
        for lane, options in enumerate(self._options):
            if options:  # the same trial again, with this lane's own options
                observations = self._restart(np.arange(self.num_envs) == lane, seeds, options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, truncated, columns = self._batch.step(self._actions)
        self._returns += rewards
        self._lengths += 1

        infos = np.empty(self.num_envs, object)
        if not ended.all():
            going = self._columns_for(~ended, columns)
            infos[~ended] = _rows(going | {"TimeLimit.truncated": truncated[~ended].tolist()})
        if ended.any():
            final = self._columns_for(ended, columns)
            final["TimeLimit.truncated"] = truncated[ended].tolist()
            final["terminal_observation"] = list(observations[ended])
            final["episode"] = self._close_episodes(ended)
            infos[ended] = _rows(final)
            observations = self._restart(ended, None, {})
        return observations, rewards.astype(np.float32), ended, infos.tolist()

    def close(self) -> None:
        self._batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._batch.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """A lane's `state`, or an attribute of the batch, which all lanes share."""
        lanes = self._get_indices(indices)
        if attr_name == "state":
            states = self._batch.states
            return [states[lane] for lane in lanes]
        owner = self if attr_name in ("observation_space", "action_space") else self._batch
        return [getattr(owner, attr_name) for _ in lanes]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._check_every_lane(indices)
        setattr(self._batch, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Only `render` and `action_masks` have a meaning for one lane of a batch."""
        if method_name not in ("render", "action_masks"):
            raise AttributeError(f"a lane of a batch has no method {method_name!r}")
        answers = getattr(self._batch, method_name)()
        return list(map(answers.__getitem__, self._get_indices(indices)))

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """No lane is wrapped, but `evaluate_policy` asks this to learn of episode statistics."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _restart(self, lanes: np.ndarray, seeds: Any, options: dict[str, Any]) -> np.ndarray:
        observations, columns = self._batch.reset(
            seed=seeds, options=options | {"reset_mask": lanes}
        )
        if columns:
            rows = _rows(self._columns_for(lanes, columns))
            places = np.flatnonzero(lanes).tolist()
            deque(map(setitem, repeat(self.reset_infos), places, rows), maxlen=0)
        return observations

    def _columns_for(self, lanes: np.ndarray, columns: dict[str, Any]) -> dict[str, list[Any]]:
        """The keys that these lanes have, which is the same for each, with their values."""
        first = lanes.argmax()
        keys = [key for key in columns if not key.startswith("_") and columns[f"_{key}"][first]]
        return {key: self._listed(columns[key][lanes]) for key in keys}

    def _close_episodes(self, ended: np.ndarray) -> list[dict[str, Any]]:
        returns, lengths = self._returns[ended].tolist(), self._lengths[ended].tolist()
        self._returns[ended] = self._lengths[ended] = 0
        return _rows({"r": returns, "l": lengths, "t": [time.time() - self._began] * len(returns)})

    def _check_every_lane(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("the lanes share one batch, so an attribute is set for all or none")


def _rows(columns: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """A new dictionary for each row, as SB3 wants them, made without running Python for each.

    Filling copies of one dictionary by column is far quicker than `dict(zip(...))` for each row.
    """
    count = len(next(iter(columns.values())))
    rows = list(map(dict.copy, repeat(dict.fromkeys(columns), count)))
    for key, column in columns.items():
        deque(map(setitem, rows, repeat(key), column), maxlen=0)
    return rows
