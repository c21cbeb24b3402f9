"""Learned policies. Loading and running one needs no torch; training needs the `agents` extra."""

from dose_env.agents._agent import Agent, load
from dose_env.agents._bridge import from_sb3, make_vec_env

__all__ = ["Agent", "from_sb3", "load", "make_vec_env"]
