"""Rollout of EWOC by simulation: the paper's repeated rollout, for any model."""

from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dose_env.engine import TrialBatch, TrialState, batch_of, design_of, ewoc_doses
from dose_env.policies._base import check_doses
from dose_env.policies._candidates import EXTRA_CANDIDATES, Candidates, list_candidates
from dose_env.policies._own_model import BeliefPolicy
from dose_env.policies._paths import mean_losses
from dose_env.support import Count, Floats
from dose_env.trial import STOP

MAX_PATHS = 10_000_000

_COARSE_DOSES, _FINE_STEPS = 13, np.linspace(-0.8, 0.8, 9)


class MonteCarloRollout(BeliefPolicy):
    """The candidate dose with the least simulated loss, when EWOC makes every later decision.

    Each path draws a truth from the belief, and its patients, and all candidates share them.
    Inside a path EWOC sees only the updated belief, never the drawn truth. Where the estimate
    is chosen, stopping is a candidate too, and the choice is searched for over all doses.

    Args:
        paths: The paper's B: simulated continuations for each candidate.
        candidates: EWOC's dose, and this many less one from the last dose toward it.
            `None` searches the whole admissible interval, on a grid that is then refined once.
        model: A model for a belief of its own. By default it takes the env's.
    """

    name: ClassVar[str] = "mc-rollout"

    paths: Annotated[Count, Field(le=MAX_PATHS)] = 1000
    candidates: Candidates | None = 5

    def q_values(self, state: TrialState, doses: ArrayLike) -> Floats:
        """The estimated remaining loss of giving each of `doses` next, and EWOC's after that."""
        asked = check_doses(state, doses)
        return mean_losses(self._believed(batch_of(state))[0], asked, self.paths)

    def _choose(self, believed: TrialBatch, batch: TrialBatch) -> Floats:
        # Under overdose control, a dose must be within the bound of both models.
        statuses = batch.statuses
        lows, highs = statuses["low"], np.minimum(statuses["high"], believed.statuses["high"])
        chosen = np.minimum(ewoc_doses(believed), highs)
        undecided = lows < highs
        if batch.protocol.estimate == "chosen":  # then stopping is a second option
            undecided = (batch.n > 0) & ~batch.done
        for lane in np.flatnonzero(undecided).tolist():
            ends = lows.item(lane), highs.item(lane)
            chosen[lane] = self._search(believed[lane], *ends, chosen.item(lane))
        return chosen

    def _search(self, state: TrialState, low: float, high: float, ewoc: float) -> float:
        rules = design_of(state).rules[0]
        if self.candidates is not None and not state.choosing:
            doses = np.empty(self.candidates + EXTRA_CANDIDATES)
            count = list_candidates(rules, state.last_dose, low, high, ewoc, doses)
            return self._best(state, doses[:count].tolist())
        if state.protocol.dose_levels:
            levels = [level for level in state.protocol.dose_levels if low <= level <= high]
            return self._best(state, [ewoc, *levels])
        coarse, spacing = np.linspace(low, high, _COARSE_DOSES, retstep=True)
        best = self._best(state, [ewoc, *coarse])
        if best == STOP:
            return best
        return self._best(state, [best, *np.clip(best + spacing * _FINE_STEPS, low, high)])

    def _best(self, state: TrialState, doses: list[float]) -> float:
        """The first dose with the least loss. Where the trial may stop, that is tried last."""
        stop = [STOP] if state.protocol.estimate == "chosen" else []
        distinct = list(dict.fromkeys([*doses, *stop]))
        if len(distinct) == 1:
            return distinct[0]
        return distinct[mean_losses(state, np.array(distinct), self.paths).argmin()]
