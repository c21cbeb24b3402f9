"""The trial protocol: everything that is fixed before the first patient."""

import math
import warnings
from itertools import pairwise
from statistics import NormalDist
from typing import Annotated, Literal, Self

from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, field_validator, model_validator

from dose_env.support import Count, Floats, Integer, Number, Positive, Settings
from dose_env.trial._scale import ResponseScale

MAX_PATIENTS = 10_000
MAX_LEVELS = 128

#: Doses within this share of the margin are one dose. It absorbs rounding.
TOLERANCE = 0.01

_Dose = Annotated[Number, Field(ge=0)]


class TrialProtocol(Settings):
    """The rules of a trial. The defaults are the paper's.

    | Field | Meaning |
    |---|---|
    | `min_dose`, `max_dose` | The dose range. An end is given only as the start or a level |
    | `start_dose` | The first cohort's dose |
    | `threshold` | η: a response that reaches it is a dose-limiting toxicity (DLT) |
    | `baseline` | The mean response at `min_dose`. If it is above the threshold, responses fall |
    | `response_scale` | `"linear"`, or `"log"`: models see log(response / baseline) |
    | `target_risk` | 1 − γ: the MTD is the highest dose whose DLT risk is at most this |
    | `alpha` | α: the most posterior probability allowed that a dose exceeds that risk |
    | `patients`, `cohort_size` | N in all, treated c at a time. The last cohort may be short |
    | `max_step` | The cap on a rise between cohorts: a dose, `"level"` for one level, or `None` |
    | `max_fall`, `max_ratio` | The same cap for a fall, and one on the next dose over the last |
    | `only_escalation` | Whether the dose may never fall |
    | `dlt_limit` | K: the trial stops once DLTs exceed it. `"auto"` is ⌊0.1 N⌋; or `None` |
    | `overdose_control` | Whether the α bound restricts actions, or only flags them |
    | `dose_levels` | The only doses that exist, in rising order; `None` for any dose |
    | `rounding` | With levels, whether EWOC's proposal goes `"down"` or strictly `"up"` |
    | `outcome` | `"continuous"`, or `"binary"`: a response is 1 for a DLT, and otherwise 0 |
    | `estimate` | The MTD's estimate is the `"last_dose"`, or is `"chosen"` in one more step |
    """

    min_dose: _Dose = 5.0
    max_dose: Positive = 80.0
    start_dose: _Dose = 6.0
    threshold: Number = 3.0
    target_risk: Annotated[Number, Field(gt=0, lt=0.5)] = 0.1
    alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.05
    patients: Annotated[Count, Field(le=MAX_PATIENTS)] = 45
    cohort_size: Annotated[Count, Field(le=MAX_PATIENTS)] = 3
    max_step: Positive | Literal["level"] | None = 3.5
    only_escalation: bool = True
    dlt_limit: Annotated[Integer, Field(ge=0)] | Literal["auto"] | None = "auto"
    overdose_control: bool = True
    dose_levels: tuple[_Dose, ...] | None = None
    rounding: Literal["down", "up"] = "down"
    baseline: Number = 0.0
    response_scale: Literal["linear", "log"] = "linear"
    max_fall: Positive | Literal["level"] | None = None
    max_ratio: Annotated[Number, Field(gt=1)] | None = None
    outcome: Literal["continuous", "binary"] = "continuous"
    estimate: Literal["last_dose", "chosen"] = "last_dose"

    @property
    def dose_range(self) -> float:
        return self.max_dose - self.min_dose

    @property
    def margin(self) -> float:
        """δ: how far doses keep inside the range, and below EWOC's quantile."""
        return 1e-8 * self.dose_range

    @property
    def cohorts(self) -> int:
        return -(-self.patients // self.cohort_size)

    @property
    def max_dlts(self) -> int:
        """The most DLTs with which a trial goes on."""
        if self.dlt_limit == "auto":
            return self.patients // 10
        return self.patients if self.dlt_limit is None else min(self.dlt_limit, self.patients)

    @property
    def risk_quantile(self) -> float:
        """Φ⁻¹(γ): at the MTD, the mean response lies this many σ short of the threshold."""
        return -NormalDist().inv_cdf(self.target_risk)

    @property
    def default_sigma(self) -> float:
        """The noise level where none is given: the paper's 0.1, scaled with the threshold."""
        return toxicity_threshold(self) / 30

    def mean_at_mtd(self, sigma: float) -> float:
        """The paper's A: the mean toxicity whose DLT risk is the target, at noise `sigma`."""
        threshold = toxicity_threshold(self)
        mean = threshold - sigma * self.risk_quantile
        if mean <= 0:
            raise ValueError(
                f"sigma={sigma:g} is too large: the response at the baseline already exceeds "
                f"target_risk. Keep it below {threshold / self.risk_quantile:g}"
            )
        return mean

    def toxicity(self, responses: ArrayLike) -> Floats:
        """What models see: each response's distance from the baseline toward the threshold."""
        return scale_of(self).toxicity(responses)

    def response(self, toxicities: ArrayLike) -> Floats:
        """The responses, in your own units, that have these toxicities."""
        return scale_of(self).response(toxicities)

    @field_validator("dose_levels")
    @classmethod
    def _check_levels(cls, levels: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if levels is not None:
            if not 1 <= len(levels) <= MAX_LEVELS:
                raise ValueError(f"must hold 1 to {MAX_LEVELS} doses, got {len(levels)}")
            if any(lower >= higher for lower, higher in pairwise(levels)):
                raise ValueError(f"must rise strictly, got {list(levels)}")
        return levels

    @model_validator(mode="after")
    def _check_responses(self) -> Self:
        if self.threshold == self.baseline:
            raise ValueError(
                f"threshold and baseline are both {self.baseline:g}: the threshold must lie on the "
                f"side of the baseline that toxicity moves the response to"
            )
        if self.response_scale == "log" and min(self.baseline, self.threshold) <= 0:
            raise ValueError(
                f"response_scale='log' needs a baseline and a threshold above zero, got "
                f"{self.baseline:g} and {self.threshold:g}"
            )
        return self

    @model_validator(mode="after")
    def _check_doses(self) -> Self:
        low, high = self.min_dose, self.max_dose
        if not low + self.margin > low:
            raise ValueError(f"max_dose ({high:g}) must be above min_dose ({low:g})")
        # These two may move by a rounding error, before anyone has seen them.
        if self.dose_levels is not None:
            levels = tuple(self._within_range("dose_levels", dose) for dose in self.dose_levels)
            vars(self)["dose_levels"] = levels
        vars(self)["start_dose"] = self._on_a_level(
            self._within_range("start_dose", self.start_dose)
        )

        for name in "rounding", "max_step", "max_fall":
            if self.dose_levels is None and getattr(self, name) in ("up", "level"):
                raise ValueError(f"{name}={getattr(self, name)!r} needs dose_levels")
        self._warn_of_levels_out_of_reach()
        return self

    def _within_range(self, name: str, dose: float) -> float:
        inside = min(max(dose, self.min_dose), self.max_dose)
        if abs(inside - dose) > TOLERANCE * self.margin:
            raise ValueError(
                f"{name} ({dose:g}) must lie between min_dose ({self.min_dose:g}) and max_dose "
                f"({self.max_dose:g})"
            )
        return inside

    def _on_a_level(self, start: float) -> float:
        nearest = min(self.dose_levels or [start], key=lambda level: abs(level - start))
        if abs(nearest - start) > TOLERANCE * self.margin:
            raise ValueError(f"start_dose ({start:g}) must be one of dose_levels")
        return nearest

    def _warn_of_levels_out_of_reach(self) -> None:
        step = self.max_step if isinstance(self.max_step, float) else math.inf
        rising = [level for level in self.dose_levels or () if level >= self.start_dose]
        for lower, higher in pairwise(rising):
            wanted = higher - TOLERANCE * self.margin
            if wanted > lower + step:
                cause, remedy = f"max_step={step:g}", "Raise it, or give max_step='level'"
            elif self.max_ratio and lower and wanted > lower * self.max_ratio:
                cause, remedy = f"max_ratio={self.max_ratio:g}", "Raise it"
            else:
                continue
            warnings.warn(
                f"{cause} holds every policy at {lower:g} or below for good, as the next level is "
                f"{higher:g}. {remedy}",
                stacklevel=1,
            )
            return


def scale_of(protocol: TrialProtocol) -> ResponseScale:
    return ResponseScale(protocol.baseline, protocol.threshold, protocol.response_scale == "log")


def observed_scale(protocol: TrialProtocol) -> ResponseScale:
    """The scale of the responses that a trial shows. A binary one is its own toxicity."""
    return ResponseScale(0.0, 1.0, False) if protocol.outcome == "binary" else scale_of(protocol)


def toxicity_threshold(protocol: TrialProtocol) -> float:
    scale = scale_of(protocol)
    return protocol.threshold if scale.is_plain else float(scale.toxicity(protocol.threshold))


def on_toxicity_scale(protocol: TrialProtocol) -> TrialProtocol:
    """The protocol as models see it: a response is its own toxicity."""
    if scale_of(protocol).is_plain:
        return protocol
    plain = {"baseline": 0.0, "threshold": toxicity_threshold(protocol), "response_scale": "linear"}
    return BaseModel.model_copy(protocol, update=plain)


def error_floor(protocol: TrialProtocol) -> float:
    """A relative error divides by the MTD or by this, whichever is greater."""
    return 0.0 if protocol.min_dose else 0.01 * protocol.dose_range
