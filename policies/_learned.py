"""What every learned policy does: observe the trials, act, and turn the actions into doses."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Decide, TrialBatch
from dose_env.envs import Actions, Observer
from dose_env.policies._base import BatchPolicy
from dose_env.support import Floats


class LearnedPolicy(BatchPolicy):
    #: The env's `actions` argument in training.
    _actions: str

    @abstractmethod
    def _observer_for(self, batch: TrialBatch) -> Observer:
        """The observation that has this policy's features on this task. Refuse if none has."""

    @abstractmethod
    def _act(self, observations: NDArray[np.float32]) -> np.ndarray:
        """An action for each row."""

    def for_batch(self, batch: TrialBatch) -> Decide:
        self._observer_for(batch)
        return self.decide

    def decide(self, batch: TrialBatch) -> Floats:
        actions, doses = self._act(self._observer_for(batch).observe(batch)), np.empty(len(batch))
        translator = Actions(self._actions, batch.protocol)
        translator.read(actions, translator.shapes(len(batch)), batch.statuses, doses)
        return doses
