"""Helpers that several test files share."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from dose_env import TrialState
from dose_env.engine._ids import IDS
from dose_env.models._registry import MODELS

ROOT = Path(__file__).parents[1]
ENV_IDS = list(IDS)
# Gymnasium's checker and its own vector envs take only scalar rewards.
SCALAR_IDS = [name for name in IDS if IDS[name].get("reward") != "vector"]

# A task whose trials end at different times.
UNEVEN = {"scenario": "random", "protocol": {"max_step": 20, "overdose_control": False}}

# Four histories with posteriors that were computed independently of this project's code.
POSTERIORS = json.loads((ROOT / "tests/reference/posteriors.json").read_text())


# For tests whose levels are further apart than the cap, on purpose or by chance.
levels_out_of_reach = pytest.mark.filterwarnings("ignore:max_.* holds every policy")


# Models of continuous outcomes, which are all that most tests can feed.
CONTINUOUS_MODELS = [name for name, model in MODELS.items() if model.outcome == "continuous"]


def make(**arguments):
    return gym.make("DoseFinding-v0", **arguments)


def reference_state(name, n=None, **design):
    history = POSTERIORS[name]
    return TrialState.from_history(history["doses"][:n], history["responses"][:n], **design)


def play(env, policy, **reset):
    """Run one trial by hand. Return every step's reward, and every step's info."""
    env.reset(**reset)
    rewards, infos, done = [], [], False
    while not done:
        dose = policy(env.unwrapped.state)
        _, reward, done, _, info = env.step(env.unwrapped.action_for(dose))
        rewards.append(reward)
        infos.append(info)
    return rewards, infos


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


# Q values with EWOC afterwards and `max_step=7`, after the first n patients of `linear_n45`.
# Simulated independently; their errors are at most 0.00004.
REFERENCE_Q = {
    21: ([27, 28.75, 30.5, 32.25, 34], [0.04592, 0.05123, 0.05604, 0.05632, 0.05669]),
    39: (
        [48, 48.2732, 48.5464, 48.8196, 49.0928],
        [0.02053, 0.02088, 0.02146, 0.02280, 0.02703],
    ),
}


def _history(doses, means):
    noise = np.random.default_rng(0).normal(0, 0.1, 3 * len(doses))
    return np.repeat(doses, 3).astype(float), np.repeat(means, 3) + noise


# Histories unlike the reference ones, as doses and responses.
HARD_HISTORIES = {
    "steep": _history([6, 9.5, 13, 16.5, 20], [0.1, 0.3, 1.2, 2.5, 4.0]),
    "cliff": _history([6, 20, 34, 37.5], [0.1, 0.2, 0.3, 3.6]),
    "wide jumps": _history([6, 40, 75], [0.1, 1.5, 4.5]),
    "plateau": _history([6, 15, 25, 35, 45, 55], [1.5, 2.7, 2.8, 2.75, 2.85, 2.8]),
    "dip": _history([6, 20, 35, 50], [0.5, 3.1, 2.2, 3.3]),
}
