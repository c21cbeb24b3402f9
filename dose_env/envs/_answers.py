"""What an env tells of the problem that it poses: its cost limit, and its Pareto front."""

import math
from numbers import Real

import numpy as np

from dose_env.engine import FRONT_ID, is_task_of, reference_of
from dose_env.envs._episodes import Episodes
from dose_env.support import Floats


class KnownAnswers:
    """A mixin for the single and the vector env.

    Attributes:
        cost_limit: The most that a trial's `info["cost"]` should add up to, on average; or `None`.
    """

    cost_limit: float | None
    _episodes: Episodes

    def pareto_front(self, gamma: float = 1.0) -> list[Floats]:
        """The mean vector return of the optimum, for each of some weights, as in MO-Gymnasium.

        Each is minus (DLTs, overdosed patients, relative error). `docs/tracks.md` has the weights.
        """
        if gamma != 1:
            raise ValueError(
                f"the front is of undiscounted returns: gamma must be 1, got {gamma!r}"
            )
        if not is_task_of(FRONT_ID, self._episodes.task):
            raise ValueError(
                f"this task has no known front: one ships only for {FRONT_ID}, with its model, "
                f"scenario, protocol and weights unchanged"
            )
        front = reference_of(FRONT_ID).front
        return [0.0 - np.array([point.npd, point.npo, point.rae], float) for point in front]


def check_cost_limit(limit: object) -> float | None:
    if limit is None:
        return None
    if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 < float(limit) < math.inf:
        raise ValueError(f"cost_limit must be a positive number or None, got {limit!r}")
    return float(limit)
