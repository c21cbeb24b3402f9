"""Rules from safe exploration with Gaussian processes, under the protocol and for any model.

The originals bound a function that must stay below a threshold. Here that function is the
response's upper quantile, f(dose) + σΦ⁻¹(γ), which reaches the threshold at the MTD. A bound on
the mean would aim at the dose where half of the patients have a DLT.
"""

from abc import abstractmethod
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dose_env.engine import Decide, TrialBatch, TrialState
from dose_env.policies._own_model import BeliefPolicy
from dose_env.support import Count, Floats, Number

_GRID, _ROUNDS = 17, 3  # which find a dose to a thousandth of the admissible interval


class _Bounds(NamedTuple):
    """The ends of the quantile's confidence interval at some doses, less the threshold."""

    lower: Floats
    upper: Floats


class _BoundPolicy(BeliefPolicy):
    width: Annotated[Number, Field(ge=0, le=100)] = 2.0
    draws: Annotated[Count, Field(ge=16, le=100_000)] = 1000

    @abstractmethod
    def _pick(self, bounds: _Bounds) -> int:
        """Which of some rising doses to give."""

    def for_batch(self, batch: TrialBatch) -> Decide:
        self._check_outcome(batch)
        return super().for_batch(batch)

    def _check_outcome(self, batch: TrialBatch) -> None:
        if batch.protocol.outcome != "continuous":
            raise ValueError(f"{self.name} bounds a response, so it needs continuous outcomes")

    def _choose(self, believed: TrialBatch, batch: TrialBatch) -> Floats:
        self._check_outcome(batch)
        # Under overdose control, a dose must be within the bound of both models.
        lows, highs = batch.low, np.minimum(batch.high, believed.high)
        chosen = lows.copy()
        for lane in np.flatnonzero(lows < highs).tolist():
            chosen[lane] = self._search(believed[lane], lows.item(lane), highs.item(lane))
        return chosen

    def _search(self, state: TrialState, low: float, high: float) -> float:
        curves, protocol = state.belief.sample(self.draws, state.rng()), state.belief.protocol
        above_mean = curves.sigma * protocol.risk_quantile - protocol.threshold

        def pick(doses: Floats) -> int:
            excess = np.array([curves.mean(dose) for dose in doses.tolist()]) + above_mean
            centre, reach = excess.mean(axis=1), self.width * excess.std(axis=1)
            return self._pick(_Bounds(centre - reach, centre + reach))

        if protocol.dose_levels:
            doses = np.array([level for level in protocol.dose_levels if low <= level <= high])
            return doses.item(pick(doses))
        for _ in range(_ROUNDS):
            doses = np.linspace(low, high, _GRID)
            best = pick(doses)
            low, high = doses[max(best - 1, 0)], doses[min(best + 1, _GRID - 1)]
        return doses.item(best)


class SafeUCB(_BoundPolicy):
    """The highest admissible dose whose upper bound is safe, or else the lowest.

    This is the monotone rule of Losalka and Scarlett (2023).

    Args:
        width: A bound lies this many posterior SDs from the posterior mean.
        draws: The curves from the belief that give that mean and SD.
        model: A model for a belief of its own. By default it takes the env's.
    """

    name: ClassVar[str] = "safe-ucb"

    def _pick(self, bounds: _Bounds) -> int:
        return np.flatnonzero(bounds.upper <= 0).max(initial=0).item()


class LevelSet(_BoundPolicy):
    """The most ambiguous admissible dose: that whose nearer bound is furthest past the threshold.

    This is the level-set rule of Gotovos, Casati, Hitz and Krause (2013). It seeks the MTD from
    both sides, so only the protocol keeps it safe. Its arguments are those of `SafeUCB`.
    """

    name: ClassVar[str] = "level-set"

    def _pick(self, bounds: _Bounds) -> int:
        return np.minimum(bounds.upper, -bounds.lower).argmax().item()
