"""Speed benchmarks. Each ratio's two sides are timed in turn, in one run."""

from collections.abc import Callable

from dose_env.experiments._speed._envs import env_speed
from dose_env.experiments._speed._processes import evaluate_speed, start_speed
from dose_env.experiments._speed._rollouts import rollout_speed
from dose_env.experiments._speed._timing import Figure

PARTS: dict[str, Callable[[], list[Figure]]] = {
    "env": env_speed,
    "rollout": rollout_speed,
    "evaluate": evaluate_speed,
    "start": start_speed,
}
