"""Rollout of EWOC by simulation: the paper's repeated rollout, for any model."""

from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dose_env._settings import Count
from dose_env._state import TrialState
from dose_env._states import States
from dose_env._types import Floats
from dose_env.policies._base import NamedPolicy, check_doses
from dose_env.policies._candidates import EXTRA_CANDIDATES, Candidates, list_candidates
from dose_env.policies._paths import mean_losses

MAX_PATHS = 10_000_000


class MonteCarloRollout(NamedPolicy):
    """The candidate dose with the least simulated loss, when EWOC makes every later decision.

    Each path draws a truth from the belief, and its patients, and all candidates share them.
    Inside a path EWOC sees only the updated belief, never the drawn truth.

    Args:
        paths: The paper's B: simulated continuations for each candidate.
        candidates: EWOC's dose, and this many less one from the last dose toward it.
    """

    name: ClassVar[str] = "mc-rollout"

    paths: Annotated[Count, Field(le=MAX_PATHS)] = 1000
    candidates: Candidates = 5

    def q_values(self, state: TrialState, doses: ArrayLike) -> Floats:
        """The estimated remaining loss of giving each of `doses` next, and EWOC's after that."""
        return mean_losses(state, check_doses(state, doses), self.paths)

    def _decide(self, states: States) -> Floats:
        rules, records = states.design.rules[0], states.records
        chosen = records["ewoc"].copy()
        doses = np.empty(self.candidates + EXTRA_CANDIDATES)
        for lane in np.flatnonzero(records["low"] < records["high"]).tolist():
            state = TrialState._of(states, lane)
            count = list_candidates(rules, state.last_dose, *state.admissible, chosen[lane], doses)
            if count > 1:
                chosen[lane] = doses[mean_losses(state, doses[:count], self.paths).argmin()]
        return chosen
