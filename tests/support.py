"""Helpers that several test files share."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np

import dose_env
from dose_env import TrialState

ROOT = Path(__file__).parents[1]
ENV_IDS = list(dose_env._ids.IDS)

# Four histories with posteriors that were computed independently of this project's code.
POSTERIORS = json.loads((ROOT / "tests/reference/posteriors.json").read_text())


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
