"""Whole trials of the planners on the linear curve, against a plain scalar compiled rollout."""

import numpy as np

from dose_env.engine import Task
from dose_env.experiments.evaluation import simulate
from dose_env.experiments.speed._scalar_rollout import MEAN_AT_MTD, scalar_rollout_trial
from dose_env.experiments.speed._timing import Measurement, Workload, against, seconds_per_unit
from dose_env.policies import MonteCarloRollout, Policy


def rollout_speed() -> list[Measurement]:
    ours, scalar = seconds_per_unit(trials_of(MonteCarloRollout(), 20), scalar_trials, rounds=15)
    name = "Rollout, B = 1,000: trials per scalar trial"
    return [Measurement(name, scalar / ours, against(ours, scalar), at_least=5)]


def trials_of(policy: Policy, trials: int) -> Workload:
    task = Task(scenario="linear")
    return lambda: len(simulate(task, "timed", policy, 0, range(trials)).batch)


def scalar_trials(trials: int = 10) -> int:
    rng = np.random.default_rng(0)
    for _ in range(trials):
        scalar_rollout_trial(MEAN_AT_MTD / 45, 1000, rng)
    return trials
