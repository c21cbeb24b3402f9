"""Steps of our envs against steps of CartPole, with random actions and resets included."""

from typing import Any

import gymnasium as gym

from dose_env.experiments.speed._timing import Measurement, Workload, against, seconds_per_unit

LANES = 1024

# These do more in a step, and their vector envs must keep to 0.3 of CartPole's speed.
_HEAVIER = ["UnknownCurve", "Neutropenia"]


def env_speed() -> list[Measurement]:
    ids = "DoseFinding-v0", "CartPole-v1"
    single = seconds_per_unit(*(single_steps(env_id, 3000) for env_id in ids), rounds=40)
    vector = seconds_per_unit(*(vector_steps(env_id, 160) for env_id in ids), rounds=40)
    tracks = "DoseFinding-Noisy-v0", "DoseFinding-WideStep-v0"
    noisy, wide = seconds_per_unit(*(vector_steps(env_id, 184) for env_id in tracks), rounds=40)
    figures = [
        Measurement(
            "Single env: steps per CartPole step", single[1] / single[0], against(*single), 1
        ),
        Measurement(
            "Vector env: steps per CartPole step", vector[1] / vector[0], against(*vector), 1
        ),
        Measurement(
            "Noisy's vector env: steps per WideStep step", wide / noisy, against(noisy, wide), 1
        ),
    ]
    for name in _HEAVIER:
        workloads = vector_steps(f"DoseFinding-{name}-v0", 160), vector_steps("CartPole-v1", 160)
        ours, cartpole = seconds_per_unit(*workloads, rounds=40)
        label = f"{name}, vector: steps per CartPole step"
        figures.append(Measurement(label, cartpole / ours, against(ours, cartpole), at_least=0.3))
    return figures


def single_steps(env_id: str, steps: int, **arguments: Any) -> Workload:
    env = gym.make(env_id, **arguments)
    env.reset(seed=0)
    actions = _random_actions(env.action_space, steps)

    def run() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def vector_steps(env_id: str, steps: int, **arguments: Any) -> Workload:
    envs = gym.make_vec(env_id, LANES, vectorization_mode="vector_entry_point", **arguments)
    envs.reset(seed=0)
    actions = _random_actions(envs.action_space, steps)

    def run() -> int:
        for action in actions:
            envs.step(action)
        return steps * LANES

    return run


def _random_actions(space: gym.Space, count: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(count)]
