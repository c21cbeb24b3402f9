"""Ivanova and Kim's rule for a continuous outcome."""

import math
from typing import ClassVar

import numpy as np

from dose_env.engine import Status, TrialBatch
from dose_env.policies._classical._course import Course, Step
from dose_env.policies._classical._isotonic import nearest_isotonic
from dose_env.policies._classical._levels import LevelDesign, Rule, Verdict
from dose_env.support import Floats, Number, Positive, Records, kernel
from dose_env.trial import toxicity_threshold


class IvanovaKim(LevelDesign):
    """Ivanova and Kim (2009): move one level by the t statistic of the last dose's responses.

    T = (mean − target) / (s / √n), over all patients given that dose. It goes up at T ≤ −Δ and
    down at T ≥ Δ, and stays in between or with a single patient. It never stops. It selects
    the tried level whose isotonic estimate of the mean is nearest the target.

    Args:
        delta: Δ.
        target_mean: The mean response aimed at, which the published rule takes as known. The
            default is our adaptation: the mean at the MTD, η − σ Φ⁻¹(γ), with σ estimated from
            the spread within doses over the whole trial. For binary outcomes it is the target risk.
    """

    name: ClassVar[str] = "ivanova-kim"

    delta: Positive = 1.0
    target_mean: Number | None = None

    def _rule(self, batch: TrialBatch, course: Course) -> Rule:
        highest = np.full(len(batch), len(course.levels) - 1)

        def rule(batch: TrialBatch, steps: Records[Step]) -> Verdict:
            statistic, aim = self._statistic(batch)
            following = (
                course.last["level"] + (statistic <= -self.delta) - (statistic >= self.delta)
            )
            selected, lanes = highest.copy(), np.flatnonzero(batch.statuses["choosing"])
            rows, patients = np.nonzero(np.arange(batch.dose_log.shape[1]) < batch.n[lanes, None])
            seen, totals = (lanes[rows], patients), np.zeros((len(lanes), len(course.levels)))
            np.add.at(
                totals, (rows, course.level_of(batch.dose_log[seen])), batch.toxicity_log[seen]
            )
            treated = course.treated[lanes].astype(np.float64)
            selected[lanes] = nearest_isotonic(totals / treated.clip(1), treated, aim[lanes])
            return Verdict(following, highest, selected)

        return rule

    def _statistic(self, batch: TrialBatch) -> tuple[Floats, Floats]:
        """T, and the toxicity aimed at. T is NaN where undefined: then neither comparison holds."""
        protocol = batch.protocol
        mean, error, sigma = _estimates(
            batch.statuses, batch.dose_log, batch.toxicity_log, protocol.margin
        )
        aim = toxicity_threshold(protocol) - protocol.risk_quantile * np.nan_to_num(sigma)
        if self.target_mean is not None:
            aim[:] = batch.design.scale.toxicity(self.target_mean)
        elif protocol.outcome == "binary":
            aim[:] = protocol.target_risk
        with np.errstate(divide="ignore", invalid="ignore"):
            return (mean - aim) / error, aim


@kernel
def _estimates(
    statuses: Records[Status], doses: Floats, responses: Floats, tolerance: float
) -> Floats:
    """Rows of the mean response at the last dose, its standard error, and the pooled σ."""
    out = np.full((3, len(statuses)), np.nan)
    for lane, status in enumerate(statuses):
        order = np.argsort(doses[lane, : status.n])
        given, seen = doses[lane][order], responses[lane][order]
        first, scatter, freedom = 0, 0.0, 0
        for end in range(1, status.n + 1):
            if end == status.n or given[end] - given[first] > tolerance:
                size, variance = end - first, seen[first:end].var()
                scatter, freedom = scatter + size * variance, freedom + size - 1
                if size > 1 and abs(given[first] - status.last_dose) <= tolerance:
                    out[0, lane] = seen[first:end].mean()
                    out[1, lane] = math.sqrt(variance / (size - 1))
                first = end
        out[2, lane] = math.sqrt(scatter / freedom)
    return out
