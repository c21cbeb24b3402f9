"""What it costs to train and score a network from another library."""

import numpy as np

from dose_env.experiments.evaluation import PolicyLike, evaluate
from dose_env.experiments.speed._envs import vector_steps
from dose_env.experiments.speed._timing import Measurement, Workload, against, seconds_per_unit
from dose_env.policies import from_actor

_TRIALS = 100_000


def outside_speed() -> list[Measurement]:
    top = from_actor(lambda observations: np.ones(len(observations)))  # it gives EWOC's trials
    actor, ewoc = seconds_per_unit(_scoring(top), _scoring("ewoc"), rounds=8)
    cohort, cartpole = seconds_per_unit(
        vector_steps("DoseFinding-v0", 160, observation="cohort", info="numeric"),
        vector_steps("CartPole-v1", 160),
        rounds=40,
    )
    return [
        Measurement("from_actor: cost in EWOCs", actor / ewoc, against(actor, ewoc), at_most=3),
        Measurement(
            "Cohort, numeric: steps per CartPole step",
            cartpole / cohort,
            against(cohort, cartpole),
            at_least=0.5,
        ),
    ]


def _scoring(policy: PolicyLike) -> Workload:
    def run() -> int:
        evaluate({"it": policy}, trials=_TRIALS)
        return _TRIALS

    return run
