"""The env's share of the time that PPO takes to train."""

from dose_env.agents import Plan, time_training
from dose_env.engine import Task
from dose_env.experiments.speed._timing import Measurement, against

_UPDATES = 20


def training_speed() -> list[Measurement]:
    """At the tuned defaults on the wide-step task."""
    in_env, total = time_training(Plan.of("ppo", Task(protocol={"max_step": 7.0})), _UPDATES)
    detail = f"{against(in_env, total)} a step"
    return [
        Measurement("PPO: the env's share of training, %", 100 * in_env / total, detail, at_most=10)
    ]
