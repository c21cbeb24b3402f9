"""What a data set's policies are really worth, for judging off-policy estimates."""

import math
from typing import Any

import numpy as np

from dose_env.engine import reference_of
from dose_env.experiments.datasets._logger import Logger

# Far from any seed that a person would type, so that these trials are in no data set.
_SEED = 2**52 + 1
_MOST_TRIALS = 100_000


def true_values(env: str, policy: str, explore: float, trials: int | None) -> dict[str, Any]:
    """The mean return of the policy as it is logged, and without its exploration."""
    # An id with a slow model has fewer trials behind its reference losses.
    trials = trials or min(reference_of(env).policies["ewoc"].trials, _MOST_TRIALS)
    logged = _value(env, policy, explore, trials)
    unexploring = _value(env, policy, 0.0, trials) if explore else logged
    return {"trials": trials, "logged": logged, "unexploring": unexploring}


def _value(env: str, policy: str, explore: float, trials: int) -> dict[str, float]:
    chunks = Logger(env, policy, explore).run(trials, _SEED)
    returns = -np.concatenate([chunk.scores["loss"] for chunk in chunks])
    return {"return": returns.mean().item(), "mcse": returns.std(ddof=1).item() / math.sqrt(trials)}


def reference_scores(env: str) -> dict[str, float]:
    """What Minari's normalised score takes as 0 and 1: random doses, and the optimum."""
    reference = reference_of(env)
    if reference.optimal_loss is None:
        return {}
    worst = reference.policies["random"].loss
    return {"ref_min_score": -worst, "ref_max_score": -reference.optimal_loss}
