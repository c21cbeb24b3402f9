"""A policy as it is logged: rounded to an id's actions, and exploring now and then."""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real

import numpy as np

from dose_env.engine import (
    IDS,
    Decide,
    Status,
    Task,
    TrialBatch,
    Trials,
    Watcher,
    check_id,
    decision_key,
    task_of,
)
from dose_env.envs import Actions, as_observer
from dose_env.experiments.evaluation import (
    PolicyLike,
    as_policy,
    largest_chunk,
    naming_the_trial,
    policy_label,
)
from dose_env.policies import decider, prepare
from dose_env.support import (
    EXPLORATION,
    Bools,
    Floats,
    Ints,
    Records,
    kernel,
    progress,
    study_seeds,
    uniform,
)
from dose_env.trial import STOP


class Logger:
    """Runs a policy on an id, by the id's levels or else by its `"discrete"` actions.

    Attributes:
        taken, propensities: Each lane's last action, and the chance that it had.
    """

    def __init__(self, env: str, policy: PolicyLike, explore: float) -> None:
        self._explore = _check_chance(explore)
        self.env, self.task = check_id(env), Task(**task_of(env))
        protocol = self.task.design.protocol
        self.actions = Actions("levels" if protocol.dose_levels else "discrete", protocol)
        self.observer = as_observer(IDS[self.env].get("observation", "belief"), protocol)
        self.cost = IDS[self.env].get("cost", "infeasible")
        self.vector_reward = IDS[self.env].get("reward") == "vector"
        self.taken, self.propensities = np.empty(0, np.int64), np.empty(0)
        self._policy = as_policy(policy)
        self._label = (
            policy_label(policy)
            if isinstance(policy, str)
            else getattr(policy, "__name__", type(self._policy).__name__)
        )
        prepare(self._policy, self.task.design)

    def run(
        self, trials: int, seed: int, watcher_for: Callable[[range], Watcher] = lambda _: Watcher()
    ) -> Iterator[Trials]:
        """Yield each chunk of finished trials. They are those of `evaluate` with this seed."""
        size = largest_chunk(self.task, [self._policy])
        with progress("Running trials", trials) as advance:
            for first in range(0, trials, size):
                chunk = range(trials)[first : first + size]
                running = Trials.start(self.task, study_seeds(seed, chunk))
                with naming_the_trial(self._label, seed, chunk):
                    decide = partial(self._decide, decider(self._policy, running.batch))
                    running.run(decide, [watcher_for(chunk)])
                advance(len(chunk))
                yield running

    def _decide(self, ask: Decide, batch: TrialBatch) -> Floats:
        actions, statuses = self.actions, batch.statuses
        asked, low, high = ask(batch), statuses["low"], statuses["high"]
        stops = (asked == STOP) & (statuses["n"] > 0)
        admissible = np.where(stops, STOP, asked.clip(low, high))
        self.taken = actions.nearest(admissible, low, high).astype(np.int64)
        choices = actions.doses_among(actions.masks(statuses))
        self.propensities = _explore(statuses, self._explore, choices, self.taken)
        doses = self.taken.astype(np.float64)
        actions.to_doses(doses, statuses)
        return doses


def _check_chance(explore: object) -> float:
    if isinstance(explore, bool) or not isinstance(explore, Real) or not 0 <= float(explore) <= 1:
        raise ValueError(f"explore must be a chance from 0 to 1, got {explore!r}")
    return float(explore)


@kernel
def _explore(statuses: Records[Status], chance: float, choices: Bools, actions: Ints) -> Floats:
    """Now and then, replace an action by any of `choices`. Return each action's probability."""
    propensities = np.empty(len(statuses))
    for lane, status in enumerate(statuses):
        key = decision_key(status, EXPLORATION)
        wanted, count = actions[lane], choices[lane].sum()
        if uniform(key, 0) < chance:
            actions[lane] = np.flatnonzero(choices[lane])[int(uniform(key, 1) * count)]
        by_chance = chance / count if choices[lane, actions[lane]] else 0.0
        propensities[lane] = by_chance + (1 - chance if actions[lane] == wanted else 0.0)
    return propensities
