"""The continual reassessment method."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from dose_env.engine import Design, TrialBatch
from dose_env.models import densify, integral_to, logit, running_integrals, window
from dose_env.policies._classical._course import Course, Step, ladder
from dose_env.policies._classical._levels import NONE, LevelDesign, Probability, Rule, Verdict
from dose_env.support import Count, Floats, Number, Positive, Records, kernel

# Nodes whose log density is this far below the peak are left out.
_NEGLIGIBLE = 36.0


class CRM(LevelDesign):
    """The CRM (O'Quigley, Pepe and Fisher, 1990): the level whose risk is nearest the target.

    Risks come from a model with one parameter β, at β's posterior mean. It selects the
    nearest level too, with no restriction.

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
        safety: Where it may stop, it does once the lowest level's risk exceeds the target with more
            than this probability, and selects none. It stops too if the protocol would force such
            a level on it. `None` never stops, as the first CRM did not.
    """

    name: ClassVar[str] = "crm"

    skeleton: tuple[Probability, ...] | None = None
    prior_level: Count | None = None
    half_width: Probability | None = None
    link: Literal["logistic", "power"] = "logistic"
    intercept: Annotated[Number, Field(ge=1, le=10)] = 3.0
    prior_sd: Annotated[Positive, Field(le=10)] = math.sqrt(1.34)
    restricted: bool = True
    safety: Probability | None = 0.9

    @field_validator("skeleton")
    @classmethod
    def _check_skeleton(cls, risks: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if any(lower >= higher for lower, higher in pairwise(risks or ())):
            raise ValueError(f"must rise strictly, got {risks}")
        return risks

    def _rule(self, batch: TrialBatch, course: Course) -> Rule:
        target, labels, last = batch.protocol.target_risk, self._labels(batch.design), course.last
        posteriors = self._posteriors(batch, course)

        def rule(batch: TrialBatch, steps: Records[Step]) -> Verdict:
            means, too_toxic = posteriors()
            risks = np.exp(self._log_risk(np.exp(means)[:, None] * labels))
            # Counting midpoints finds the nearest level even where risks round to zero.
            nearest = (risks[:, :-1] + risks[:, 1:] < 2 * target).sum(axis=1)
            calm = last["dlts"] < target * last["patients"]
            following = np.minimum(nearest, last["level"] + calm) if self.restricted else nearest
            tolerable = (too_toxic <= (self.safety or np.inf)).sum(axis=1)
            highest = np.where(tolerable, np.maximum(nearest, tolerable - 1), NONE)
            return Verdict(following, highest, np.minimum(nearest, highest))

        return rule

    def _posteriors(self, batch: TrialBatch, course: Course) -> Callable[[], tuple[Floats, Floats]]:
        """A function for β's mean in each lane, and each level's chance of exceeding the target."""
        # A posterior narrows as 1 / √n.
        fine = math.sqrt(max(batch.dose_log.shape[1] / 45, 1))
        scores, spacing = np.linspace(
            -8, 8, 1 + math.ceil(400 * fine * max(self.prior_sd, 1)), retstep=True
        )
        beta, labels = self.prior_sd * scores, self._labels(batch.design)
        scaled = labels[:, None] * np.exp(beta)
        # The log prior, then each level's log likelihood of a DLT, and then of none.
        terms = np.vstack([-0.5 * scores**2, self._log_risk(scaled), self._log_safe(scaled)])
        stride = math.ceil(4 * fine)
        coarse = terms[:, ::stride].copy()
        # A level's risk exceeds the target up to some β.
        at_target = self._label(np.array([batch.protocol.target_risk]))
        edges = (np.log(at_target / labels) / self.prior_sd - scores[0]) / spacing

        def posteriors() -> tuple[Floats, Floats]:
            counts = np.column_stack(
                [np.ones(len(batch)), course.toxic, course.treated - course.toxic]
            )
            return _summarise(counts, terms, counts @ coarse, stride, beta, edges)

        return posteriors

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

    def _log_risk(self, scaled: Floats) -> Floats:
        """log p, from labels that have been multiplied by e^β."""
        return scaled if self.link == "power" else -np.logaddexp(0, -self.intercept - scaled)

    def _log_safe(self, scaled: Floats) -> Floats:
        """log(1 − p), likewise."""
        if self.link == "power":
            return np.log(-np.expm1(scaled))
        return -np.logaddexp(0, self.intercept + scaled)


@kernel
def _summarise(
    counts: Floats, terms: Floats, coarse: Floats, stride: int, beta: Floats, edges: Floats
) -> tuple[Floats, Floats]:
    """β's mean, and its chance of lying below each edge, where the log density is counts @ terms.

    `coarse` is that at every `stride`-th node, and shows where the mass is.
    """
    means, chances = np.empty(len(counts)), np.empty((len(counts), len(edges)))
    for lane in range(len(counts)):
        first, last = window(coarse[lane], coarse[lane].max() - _NEGLIGIBLE)
        first, end = first * stride, len(beta) if last == coarse.shape[1] - 1 else last * stride + 1
        logs, density, running = np.zeros(end - first), np.empty(end - first), np.empty(end - first)
        for term, count in enumerate(counts[lane]):
            if count:
                row = terms[term, first:end]
                for node in range(len(logs)):
                    logs[node] += count * row[node]
        densify(logs, 0, 1, 0.0, logs.max(), density)
        means[lane] = (density * beta[first:end]).sum() / density.sum()
        running_integrals(density, running)
        for level, edge in enumerate(edges):
            chances[lane, level] = integral_to(density, running, edge - first) / running[-1]
    return means, chances
