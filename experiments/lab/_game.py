"""A trial whose doses the user chooses, and the policies' trials on the same patients."""

import math
from typing import Any, Self

import numpy as np

from dose_env.engine import design_of
from dose_env.envs import DoseFindingEnv, truth_of
from dose_env.experiments.plots import Paths
from dose_env.experiments.studies import Study
from dose_env.policies import Policy, prepare
from dose_env.support import study_seeds


class Game:
    """Trial `number` of a study's first task, in the ordinary environment."""

    def __init__(self, study: Study, number: int) -> None:
        self.study, self.number = study, number
        self._env = DoseFindingEnv(**study.arguments(study.tasks[0]), actions="dose")
        self._env.reset(seed=int(study_seeds(study.trial_seed, range(number, number + 1))[0]))
        self.states = [self._env.state]
        self.info: dict[str, Any] = {}

    @property
    def done(self) -> bool:
        return self.states[-1].done

    @property
    def truth(self) -> Any:
        """Hidden until the end."""
        return truth_of(self._env) if self.done else None

    @property
    def path(self) -> Paths:
        doses = [state.last_dose for state in self.states[1:]]
        return Paths(np.array([doses]), np.array([self.info.get("true_mtd", math.nan)]))

    def treat(self, dose: float) -> None:
        self.info = self._env.step([dose])[-1]
        self.states.append(self._env.state)

    def played_by(self, policy: Policy) -> Self:
        """The same truth and patients, with `policy` in the user's place."""
        game = type(self)(self.study, self.number)
        prepare(policy, design_of(game.states[0]))
        while not game.done:
            game.treat(policy(game.states[-1]))
        return game
