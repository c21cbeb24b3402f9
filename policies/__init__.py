"""Rules that choose a dose. A policy is any callable from a `TrialState` to a dose."""

from dose_env._settings import registry
from dose_env.policies._base import NamedPolicy
from dose_env.policies._check import check_policy
from dose_env.policies._classical import (
    BLRM,
    BOIN,
    CLASSICAL,
    CRM,
    BinaryEWOC,
    IvanovaKim,
    ThreePlusThree,
)
from dose_env.policies._ewoc import EWOC
from dose_env.policies._monte_carlo import MonteCarloRollout
from dose_env.policies._planners import BayesOptimal, ExactRollout
from dose_env.policies._random import Random

__all__ = [
    "BLRM",
    "BOIN",
    "CRM",
    "EWOC",
    "BayesOptimal",
    "BinaryEWOC",
    "ExactRollout",
    "IvanovaKim",
    "MonteCarloRollout",
    "Random",
    "ThreePlusThree",
    "check_policy",
]

POLICIES: dict[str, type[NamedPolicy]] = registry(
    EWOC, Random, MonteCarloRollout, ExactRollout, BayesOptimal, *CLASSICAL
)
