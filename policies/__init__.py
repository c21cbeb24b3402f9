"""Rules that choose a dose. A policy is any callable from a `TrialState` to a dose."""

from dose_env._settings import registry
from dose_env.policies._base import NamedPolicy
from dose_env.policies._classical import CLASSICAL
from dose_env.policies._ewoc import EWOC
from dose_env.policies._monte_carlo import MonteCarloRollout
from dose_env.policies._planners import BayesOptimal, ExactRollout
from dose_env.policies._random import Random

__all__ = ["EWOC", "BayesOptimal", "ExactRollout", "MonteCarloRollout", "Random"]

POLICIES: dict[str, type[NamedPolicy]] = registry(
    EWOC, Random, MonteCarloRollout, ExactRollout, BayesOptimal, *CLASSICAL
)
