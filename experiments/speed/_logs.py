"""What it costs to log trials for offline RL."""

from dose_env.experiments.datasets import collect
from dose_env.experiments.speed._envs import vector_steps
from dose_env.experiments.speed._timing import Measurement, against, seconds_per_unit


def logging_speed() -> list[Measurement]:
    def log() -> int:
        return int(collect("DoseFinding-Noisy-v0", "ewoc", trials=28_400)["mask"].sum())

    ours, cartpole = seconds_per_unit(log, vector_steps("CartPole-v1", 160), rounds=3)
    name = "collect: seconds for a million steps"
    return [Measurement(name, 1e6 * ours, against(ours, cartpole), at_most=5)]
