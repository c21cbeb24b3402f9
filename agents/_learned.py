"""What every learned policy does: observe the states, act, and turn the actions into doses."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from dose_env._actions import Actions
from dose_env._states import States
from dose_env._task import Design
from dose_env._types import Floats
from dose_env.agents._trend import make_observer
from dose_env.policies._base import BatchPolicy


class LearnedPolicy(BatchPolicy):
    #: The env's `actions` argument in training.
    _actions: str

    @abstractmethod
    def _observation_for(self, design: Design) -> str:
        """The observation that has this policy's features under `design`. Refuse if none has."""

    @abstractmethod
    def _act(self, observations: NDArray[np.float32]) -> np.ndarray:
        """An action for each row."""

    def _prepare(self, design: Design) -> None:
        self._observation_for(design)

    def _decide(self, states: States) -> Floats:
        design, lanes = states.design, len(states)
        observer = make_observer(self._observation_for(design), design, lanes)
        actions, doses = self._act(observer(states)), np.empty(lanes)
        translator = Actions(self._actions, design.protocol)
        translator.read(actions, ((lanes,), (lanes, 1)), states.records, doses)
        return doses
