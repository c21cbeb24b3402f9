"""The env's share of the time that PPO takes to train."""

import time
from typing import Any

from dose_env._extras import require_extra
from dose_env._task import Task
from dose_env.agents._plan import Plan
from dose_env.experiments._speed._timing import Figure, against

_UPDATES = 20


def training_speed() -> list[Figure]:
    """At the tuned defaults on the wide-step task."""
    require_extra("agents", "stable_baselines3")
    from dose_env.agents._learner import Learner, one_thread

    with one_thread():
        learner = Learner(Plan.of("ppo", Task(protocol={"max_step": 7.0})))
        stride, step, in_env = learner.settings.stride, learner.env.step_wait, 0.0
        learner.learn(stride)

        def timed_step() -> Any:
            nonlocal in_env
            start = time.process_time()
            result = step()
            in_env += time.process_time() - start
            return result

        learner.env.step_wait = timed_step  # type: ignore[method-assign]
        start = time.process_time()
        learner.learn((1 + _UPDATES) * stride)
        total, steps = time.process_time() - start, _UPDATES * stride
    detail = f"{against(in_env / steps, total / steps)} a step"
    return [Figure("PPO: the env's share of training, %", 100 * in_env / total, detail, at_most=10)]
