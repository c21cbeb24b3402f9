"""How much of training goes on the env."""

import time
from typing import Any

from dose_env.agents._plan import Plan
from dose_env.support import require_extra


def time_training(plan: Plan, updates: int) -> tuple[float, float]:
    """The CPU seconds of a step of training, after a warm-up: in the env, and in all."""
    require_extra("agents", "stable_baselines3")
    from dose_env.agents._learner import one_thread
    from dose_env.agents._sb3_learner import SB3Learner

    with one_thread():
        learner = SB3Learner(plan)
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
        learner.learn((1 + updates) * stride)
        total, steps = time.process_time() - start, updates * stride
    return in_env / steps, total / steps
