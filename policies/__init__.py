"""Rules that choose a dose. A policy is any callable from a `TrialState` to a dose."""

from dose_env.policies._actor import Actor, from_actor, observation_of
from dose_env.policies._asking import PolicyError, ask, decider, prepare
from dose_env.policies._base import BatchPolicy, NamedPolicy, Policy
from dose_env.policies._check import check_policy, warn_of_memory
from dose_env.policies._classical import (
    BLRM,
    BOIN,
    CLASSICAL,
    CRM,
    EWOCNETS,
    BinaryEWOC,
    IvanovaKim,
    ThreePlusThree,
    nets_score,
)
from dose_env.policies._constrained import ConstrainedOptimal, MixedOptima, search_multiplier
from dose_env.policies._ewoc import EWOC
from dose_env.policies._exact import SLOW_TO_SOLVE, relative_work, solve_afresh
from dose_env.policies._monte_carlo import MonteCarloRollout
from dose_env.policies._own_model import own_design
from dose_env.policies._planners import BayesOptimal, ExactRollout
from dose_env.policies._random import Random
from dose_env.policies._regret import optimal_loss, regrets, why_no_optimum, why_unsolvable
from dose_env.policies._safe_exploration import LevelSet, SafeUCB
from dose_env.support import registry

__all__ = [
    "BLRM",
    "BOIN",
    "CRM",
    "EWOC",
    "EWOCNETS",
    "BatchPolicy",
    "BayesOptimal",
    "BinaryEWOC",
    "ConstrainedOptimal",
    "ExactRollout",
    "IvanovaKim",
    "LevelSet",
    "MonteCarloRollout",
    "NamedPolicy",
    "Random",
    "SafeUCB",
    "ThreePlusThree",
    "check_policy",
    "from_actor",
    "nets_score",
]

POLICIES: dict[str, type[NamedPolicy]] = registry(
    EWOC,
    Random,
    MonteCarloRollout,
    ExactRollout,
    BayesOptimal,
    ConstrainedOptimal,
    SafeUCB,
    LevelSet,
    *CLASSICAL,
    EWOCNETS,
)
