"""What the slower models cost: a step, a rollout's trial, and a vector env's memory."""

import time

import numpy as np

from dose_env.engine import Task, TrialState
from dose_env.experiments.evaluation import simulate
from dose_env.experiments.speed._envs import single_steps
from dose_env.experiments.speed._processes import in_new_process
from dose_env.experiments.speed._timing import Measurement, against, seconds_per_unit
from dose_env.policies import EWOC, MonteCarloRollout

# Each model's steps in a round, and the most CartPole steps that one of them may take.
_MODELS = {
    "2PLD": (1500, 5),
    "3PND": (300, 50),
    "iBART": (45, 2500),
    "mBART": (30, 10_000),
    "GP": (300, 100),
    "Super-Learner": (300, 150),
    "Ideal": (450, 500),
}

# A belief is no larger after many cohorts than after two, when the old and the new are both held.
_VECTOR_STEPS = """
    import gymnasium as gym, dose_env
    envs = gym.make_vec("DoseFinding-v0", 256, model="{}")
    envs.reset(seed=0)
    for _ in range(2):
        envs.step(envs.action_space.sample())
"""


def model_speed() -> list[Measurement]:
    figures = []
    for name, (steps, most) in _MODELS.items():
        workload = single_steps("DoseFinding-v0", steps, model=name.lower())
        ours, cartpole = seconds_per_unit(workload, single_steps("CartPole-v1", 3000), rounds=6)
        label = f"{name}: a step, in CartPole steps"
        figures.append(Measurement(label, ours / cartpole, against(ours, cartpole), at_most=most))
    return figures


def model_scale() -> list[Measurement]:
    figures = []
    for name in _MODELS:
        task = Task(name.lower(), "linear")
        simulate(task, "warm-up", EWOC(), 0, range(1))
        start = time.perf_counter()
        simulate(task, "timed", MonteCarloRollout(paths=30), 0, range(1))
        seconds = time.perf_counter() - start
        _, gigabytes = in_new_process(_VECTOR_STEPS.format(name.lower()))
        figures += [
            Measurement(f"{name}: a rollout trial at B = 30, seconds", seconds, at_most=60),
            Measurement(f"{name}: 256 lanes, peak GB", gigabytes, at_most=2),
        ]
    return figures


def stochtree_speed() -> list[Measurement]:
    """One posterior of 45 patients, with stochtree run at the paper's settings for iBART."""
    try:
        from stochtree import BARTModel
    except ImportError:
        raise ValueError("this part needs stochtree: pip install stochtree") from None

    state = simulate(Task("ibart", "linear"), "ewoc", EWOC(), 0, range(1)).batch[0]
    before = TrialState.from_history(state.doses[:-3], state.responses[:-3], model="ibart").belief

    def ours() -> int:
        before.update(state.last_dose, state.responses[-3:]).mtd_quantile(0.05)
        return 1

    noise_prior = {"sigma2_global_shape": 1.5, "sigma2_global_scale": 0.2**2 * 0.5844 / 2}
    leaf_prior = {"sample_sigma2_leaf": False, "sigma2_leaf_init": 1 / 200}
    start = time.perf_counter()
    BARTModel().sample(
        np.array(state.doses)[:, None],
        state.responses - 2,
        num_gfr=0,
        num_burnin=1000,
        num_mcmc=16_000,
        general_params={"num_chains": 2, "standardize": False, "random_seed": 0, **noise_prior},
        mean_forest_params={"num_trees": 200, "min_samples_leaf": 1, **leaf_prior},
    )
    theirs = time.perf_counter() - start
    (seconds,) = seconds_per_unit(ours, rounds=20)
    return [
        Measurement("iBART: posteriors per stochtree's", theirs / seconds, against(seconds, theirs))
    ]
