"""The continual reassessment method."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from dose_env.engine import Decide, Design, TrialBatch
from dose_env.policies._classical._levels import Course, LevelDesign, Probability, ladder
from dose_env.policies._classical._quadrature import logit, refinement
from dose_env.support import Count, Floats, Ints, Number, Positive


class CRM(LevelDesign):
    """The CRM (O'Quigley, Pepe and Fisher, 1990): the level whose risk is nearest the target.

    Risks come from a model with one parameter β, at β's posterior mean.

    Args:
        skeleton: The prior guess s of each level's risk. By default, that of Lee and Cheung's
            (2009) indifference intervals, from the next two arguments.
        prior_level: The level, counting from 1, whose guess is the target. By default the middle.
        half_width: The half-width of those intervals. By default a quarter of the target.
        link: `"logistic"`: logit p = a + e^β (logit s − a). `"power"`: p = s^(e^β).
        intercept: That a.
        prior_sd: β is normal with mean zero and this standard deviation.
        restricted: Never skip a level upward, nor escalate straight after a cohort whose DLT rate
            reached the target.
    """

    name: ClassVar[str] = "crm"

    skeleton: tuple[Probability, ...] | None = None
    prior_level: Count | None = None
    half_width: Probability | None = None
    link: Literal["logistic", "power"] = "logistic"
    intercept: Annotated[Number, Field(ge=1, le=10)] = 3.0
    prior_sd: Annotated[Positive, Field(le=10)] = math.sqrt(1.34)
    restricted: bool = True

    @field_validator("skeleton")
    @classmethod
    def _check_skeleton(cls, risks: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if any(lower >= higher for lower, higher in pairwise(risks or ())):
            raise ValueError(f"must rise strictly, got {risks}")
        return risks

    def for_batch(self, batch: TrialBatch) -> Decide:
        self._labels(batch.design)
        return self.decide

    def _choose(self, batch: TrialBatch, course: Course) -> Ints:
        target, labels = batch.protocol.target_risk, self._labels(batch.design)
        risks = np.exp(self._log_risks(np.exp(self._mean(batch, course))[:, None] * labels)[0])
        # Counting midpoints finds the nearest level even where risks round to zero.
        chosen = (risks[:, :-1] + risks[:, 1:] < 2 * target).sum(axis=1)
        if not self.restricted:
            return chosen
        cohort = course.closes.cumsum(axis=1) - course.closes
        last = cohort == course.latest(cohort)[:, None]
        calm = (course.dlt * last).sum(axis=1) < target * last.sum(axis=1)
        return np.minimum(chosen, course.current + calm)

    def _mean(self, batch: TrialBatch, course: Course) -> Floats:
        """β's posterior mean in each lane, by the trapezoidal rule."""
        nodes = 1 + math.ceil(400 * refinement(batch) * max(self.prior_sd, 1))
        scores = np.linspace(-8, 8, nodes)
        beta, labels = self.prior_sd * scores, self._labels(batch.design)
        toxic, spared = np.zeros((2, len(batch), len(labels)))
        where = np.arange(len(batch))[:, None], course.level
        np.maximum.at(toxic, where, course.toxic)
        np.maximum.at(spared, where, course.treated - course.toxic)

        log_risk, log_safe = self._log_risks(labels[:, None] * np.exp(beta))
        log_density = toxic @ log_risk + spared @ log_safe - 0.5 * scores**2
        density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        return density @ beta / density.sum(axis=1)

    def _labels(self, design: Design) -> Floats:
        """Each level's guess, on the scale that e^β multiplies."""
        count, target = len(ladder(design)), design.protocol.target_risk
        if self.skeleton is not None:
            if len(self.skeleton) != count:
                raise ValueError(
                    f"the CRM's skeleton has {len(self.skeleton)} risks, for {count} levels"
                )
            return self._label(np.array(self.skeleton))
        width, level = self.half_width or target / 4, self.prior_level or (count + 1) // 2
        if width >= target or level > count:
            raise ValueError(
                f"the CRM's half_width must be below target_risk ({target:g}), and its "
                f"prior_level at most the number of levels ({count})"
            )
        below, at, above = self._label(target + width * np.array([-1, 0, 1]))
        return at * np.exp((np.log(above / below) * (np.arange(count) + 1 - level)).clip(-99, 99))

    def _label(self, risks: Floats) -> Floats:
        if self.link == "power":
            return np.log(risks)
        labels = logit(risks) - self.intercept
        if labels.max() >= 0:
            raise ValueError(f"the CRM's intercept is too low for a risk of {risks.max():g}")
        return labels

    def _log_risks(self, scaled: Floats) -> tuple[Floats, Floats]:
        """log p and log(1 − p), from labels that have been multiplied by e^β."""
        if self.link == "power":
            return scaled, np.log(-np.expm1(scaled))
        return -np.logaddexp(0, -self.intercept - scaled), -np.logaddexp(0, self.intercept + scaled)
