"""Rollout of EWOC by simulation: the paper's repeated rollout, for any model."""

from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dose_env.engine import TrialBatch, TrialState, batch_of, ewoc_doses
from dose_env.policies._base import check_doses
from dose_env.policies._candidates import EXTRA_CANDIDATES, Candidates, list_candidates
from dose_env.policies._own_model import BeliefPolicy
from dose_env.policies._paths import Losses, simulator_for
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
        return simulator_for(self._believed(batch_of(state)), self.paths)(0, asked)

    def _choose(self, believed: TrialBatch, batch: TrialBatch) -> Floats:
        # Under overdose control, a dose must be within the bound of both models.
        statuses = batch.statuses
        lows, highs = statuses["low"], np.minimum(statuses["high"], believed.statuses["high"])
        chosen = np.minimum(ewoc_doses(believed), highs)
        undecided = lows < highs
        if batch.protocol.estimate == "chosen":  # then stopping is a second option
            undecided = (batch.n > 0) & ~batch.done
        losses = simulator_for(believed, self.paths)
        for lane in np.flatnonzero(undecided).tolist():
            ends = lows.item(lane), highs.item(lane)
            chosen[lane] = self._search(believed, lane, losses, *ends, chosen.item(lane))
        return chosen

    def _search(
        self, batch: TrialBatch, lane: int, losses: Losses, low: float, high: float, ewoc: float
    ) -> float:
        protocol, status = batch.protocol, batch.statuses[lane]
        stop = [STOP] if protocol.estimate == "chosen" else []

        def best_of(doses: list[float]) -> float:
            """The first dose with the least loss. Where the trial may stop, that is tried last."""
            distinct = list(dict.fromkeys([*doses, *stop]))
            return distinct[losses(lane, np.array(distinct)).argmin() if distinct[1:] else 0]

        if self.candidates is not None and not status["choosing"]:
            doses, rules = np.empty(self.candidates + EXTRA_CANDIDATES), batch.design.rules[0]
            count = list_candidates(rules, status["last_dose"], low, high, ewoc, doses)
            return best_of(doses[:count].tolist())
        if protocol.dose_levels:
            return best_of([ewoc, *(dose for dose in protocol.dose_levels if low <= dose <= high)])
        coarse, spacing = np.linspace(low, high, _COARSE_DOSES, retstep=True)
        best = best_of([ewoc, *coarse])
        if best == STOP:
            return best
        return best_of([best, *np.clip(best + spacing * _FINE_STEPS, low, high)])
