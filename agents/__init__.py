"""Learned policies. Loading and running one needs no torch; training needs the `agents` extra."""

from dose_env.agents._agent import Agent, Evaluation, card_of, load, shipped_names
from dose_env.agents._bridge import from_sb3, make_vec_env
from dose_env.agents._plan import Algorithm, Plan, Reward
from dose_env.agents._tasks import NOISE_RANGE, random_protocol
from dose_env.agents._timing import time_training
from dose_env.agents._train import CHECKPOINT, evaluation_scores, train_agent

__all__ = ["Agent", "from_sb3", "load", "make_vec_env"]
