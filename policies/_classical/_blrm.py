"""The Bayesian logistic regression model, with overdose control."""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from dose_env.engine import TrialBatch
from dose_env.policies._classical._levels import Course, LevelDesign, Probability
from dose_env.policies._classical._quadrature import (
    for_each_tally,
    integrals_to,
    logit,
    posterior,
    refinement,
)
from dose_env.support import Floats, Ints, Number, Positive

_Mean = Annotated[Number, Field(ge=-20, le=20)]
_Spread = Annotated[Positive, Field(le=5)]

# The grid reaches this many prior standard deviations either way.
_REACH = 6.0


class BLRM(LevelDesign):
    """BLRM (Neuenschwander, Branson and Gsponer, 2008): the safe level most likely on target.

    logit p = log α + β log(dose / reference dose), and (log α, log β) is bivariate normal. While
    no level is safe, it asks for the lowest.

    Args:
        interval: The risks that are on target. Above them is an overdose. By default 0.64 to 1.32
            times the target, which is the usual 0.16 to 0.33 at a target of 0.25.
        overdose_bound: A level is safe if its probability of an overdose is at most this.
        reference_dose: By default the middle level.
        prior_mean: By default the target's logit, and zero.
        prior_sd, prior_correlation: The rest of the prior.
        restricted: Never skip a level upward.
    """

    name: ClassVar[str] = "blrm"

    interval: tuple[Probability, Probability] | None = None
    overdose_bound: Probability = 0.25
    reference_dose: Positive | None = None
    prior_mean: tuple[_Mean, _Mean] | None = None
    prior_sd: tuple[_Spread, _Spread] = (2.0, 1.0)
    prior_correlation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    restricted: bool = True

    @field_validator("interval")
    @classmethod
    def _check_interval(cls, risks: tuple[float, float] | None) -> tuple[float, float] | None:
        if risks is not None and risks[0] >= risks[1]:
            raise ValueError(f"must be (low, high), got {risks}")
        return risks

    def _choose(self, batch: TrialBatch, course: Course) -> Ints:
        probabilities = self._probabilities(batch, course.levels)

        def best_level(tally: Floats) -> int:
            on_target, overdose = probabilities(tally)
            return int(np.where(overdose <= self.overdose_bound, on_target, -1).argmax())

        chosen = for_each_tally(batch, best_level).astype(np.int64)
        return np.minimum(chosen, course.current + 1) if self.restricted else chosen

    def _probabilities(
        self, batch: TrialBatch, levels: Floats
    ) -> Callable[[Floats], tuple[Floats, Floats]]:
        """A function from a tally to each level's probability of being on target, and above."""
        target, fine = batch.protocol.target_risk, refinement(batch)
        edges = logit(np.array(self.interval or (0.64 * target, 1.32 * target)))
        reference = self.reference_dose or levels[(len(levels) - 1) // 2]
        (mean_a, mean_b), (sd_a, sd_b) = self.prior_mean or (logit(target), 0), self.prior_sd

        # Independent standard scores: a row for each log β, and along it log α given that.
        rows = np.linspace(-_REACH, _REACH, 1 + math.ceil(96 * fine * max(sd_b, 1)))[:, None]
        along = np.linspace(-_REACH, _REACH, 1 + math.ceil(64 * fine * max(sd_a, 1)))
        beta, centre = np.exp(mean_b + sd_b * rows), mean_a + self.prior_correlation * sd_a * rows
        spread = sd_a * math.sqrt(1 - self.prior_correlation**2)
        arrays = np.broadcast_arrays(-0.5 * (rows**2 + along**2), centre + spread * along, beta)
        log_prior, intercepts, slopes = (array.flatten() for array in arrays)

        # Given β, a level's risk is below an edge up to some log α. The last column is the total.
        logits = np.append(edges.repeat(len(levels)), np.inf)
        covariates = np.append(np.tile(np.log(levels / reference), 2), 0)
        scores = (logits - beta * covariates - centre) / spread
        positions = (scores + _REACH) / (along[1] - along[0])

        def probabilities(tally: Floats) -> tuple[Floats, Floats]:
            density = posterior(
                log_prior, intercepts, slopes, np.log(tally[:, 0] / reference), tally
            )
            masses = integrals_to(density.reshape(len(rows), -1), positions).sum(axis=0)
            under, not_over = masses[:-1].reshape(2, -1) / masses[-1]
            return not_over - under, 1 - not_over

        return probabilities
