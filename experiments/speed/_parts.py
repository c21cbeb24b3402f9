"""The parts of `dose-env speed`, by name."""

from collections.abc import Callable

from dose_env.experiments.speed._classical import binary_speed, classical_speed
from dose_env.experiments.speed._envs import env_speed
from dose_env.experiments.speed._logs import logging_speed
from dose_env.experiments.speed._models import model_scale, model_speed, stochtree_speed
from dose_env.experiments.speed._outside import outside_speed
from dose_env.experiments.speed._planners import planner_speed, tracks_speed
from dose_env.experiments.speed._processes import evaluate_speed, start_speed
from dose_env.experiments.speed._rollouts import rollout_speed
from dose_env.experiments.speed._timing import Measurement
from dose_env.experiments.speed._training import training_speed
from dose_env.experiments.speed._workers import workers_speed

PARTS: dict[str, Callable[[], list[Measurement]]] = {
    "env": env_speed,
    "rollout": rollout_speed,
    "evaluate": evaluate_speed,
    "outside": outside_speed,
    "collect": logging_speed,
    "start": start_speed,
    "planners": planner_speed,
    "tracks": tracks_speed,
    "models": model_speed,
    "binary": binary_speed,
    "classical": classical_speed,
}

# These take minutes or need another package, and run only when named.
OPTIONAL_PARTS: dict[str, Callable[[], list[Measurement]]] = {
    "model-scale": model_scale,
    "workers": workers_speed,
    "training": training_speed,
    "stochtree": stochtree_speed,
}
