"""Telling Gymnasium of our ids."""

import copy

import gymnasium as gym

from dose_env.engine import IDS


def register() -> None:
    for env_id, arguments in IDS.items():
        if env_id not in gym.registry:
            gym.register(
                env_id,
                entry_point="dose_env:DoseFindingEnv",
                vector_entry_point="dose_env:DoseFindingVectorEnv",
                kwargs=copy.deepcopy(arguments),
                # Gymnasium's passive checker wants a scalar reward.
                disable_env_checker=arguments.get("reward") == "vector",
            )
