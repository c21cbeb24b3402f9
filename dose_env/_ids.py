"""The registered ids. A change to what an id's seeds produce needs a new version number."""

from typing import Any

import gymnasium as gym

IDS: dict[str, dict[str, Any]] = {
    "DoseFinding-v0": {},
    "DoseFinding-WideStep-v0": {"base_protocol": {"max_step": 7.0}},
}


def register() -> None:
    for env_id, arguments in IDS.items():
        if env_id not in gym.registry:
            gym.register(
                env_id,
                entry_point="dose_env:DoseFindingEnv",
                vector_entry_point="dose_env:DoseFindingVectorEnv",
                kwargs=arguments,
            )
