"""The trial protocol: everything that is fixed before the first patient."""

from itertools import pairwise
from statistics import NormalDist
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from dose_env.support import Count, Integer, Number, Positive, Settings

MAX_PATIENTS = 10_000
MAX_LEVELS = 128


class TrialProtocol(Settings):
    """The rules of a trial. The defaults are the paper's.

    | Field | Meaning |
    |---|---|
    | `min_dose`, `max_dose` | The dose range. Neither end is ever given |
    | `start_dose` | The first cohort's dose |
    | `threshold` | η: a response at or above it is a dose-limiting toxicity (DLT) |
    | `target_risk` | 1 − γ: the MTD is the highest dose whose DLT risk is at most this |
    | `alpha` | α: the most posterior probability allowed that a dose exceeds that risk |
    | `patients`, `cohort_size` | N and c. The last cohort may be short |
    | `max_step` | The cap on a rise between cohorts, or `None` |
    | `only_escalation` | Whether the dose may never fall |
    | `dlt_limit` | K: the trial stops once DLTs exceed it. `"auto"` is ⌊0.1 N⌋; or `None` |
    | `overdose_control` | Whether the α bound restricts actions, or only flags them |
    | `dose_levels` | The only doses that exist, in rising order; `None` for any dose |
    | `rounding` | With levels, whether EWOC's proposal goes `"down"` or strictly `"up"` |
    """

    min_dose: Positive = 5.0
    max_dose: Positive = 80.0
    start_dose: Positive = 6.0
    threshold: Positive = 3.0
    target_risk: Annotated[Number, Field(gt=0, lt=0.5)] = 0.1
    alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.05
    patients: Annotated[Count, Field(le=MAX_PATIENTS)] = 45
    cohort_size: Annotated[Count, Field(le=MAX_PATIENTS)] = 3
    max_step: Positive | None = 3.5
    only_escalation: bool = True
    dlt_limit: Annotated[Integer, Field(ge=0)] | Literal["auto"] | None = "auto"
    overdose_control: bool = True
    dose_levels: tuple[Positive, ...] | None = None
    rounding: Literal["down", "up"] = "down"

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
        """Φ⁻¹(γ): at the MTD, the mean response lies this many σ below the threshold."""
        return -NormalDist().inv_cdf(self.target_risk)

    @property
    def default_sigma(self) -> float:
        """The noise level where none is given: the paper's 0.1, scaled with the threshold."""
        return self.threshold / 30

    def mean_at_mtd(self, sigma: float) -> float:
        """The paper's A: the mean response whose DLT risk is the target, at noise `sigma`."""
        mean = self.threshold - sigma * self.risk_quantile
        if mean <= 0:
            raise ValueError(
                f"sigma={sigma:g} is too large: a mean response of zero already exceeds "
                f"target_risk. Keep it below {self.threshold / self.risk_quantile:g}"
            )
        return mean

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
    def _check_doses(self) -> Self:
        low, high = self.min_dose, self.max_dose
        if not low + self.margin > low:
            raise ValueError(f"max_dose ({high:g}) must be above min_dose ({low:g})")
        for name, doses in ("start_dose", [self.start_dose]), ("dose_levels", self.dose_levels):
            for dose in doses or ():
                if not low + self.margin < dose < high - self.margin:
                    raise ValueError(
                        f"{name} ({dose:g}) must lie strictly between "
                        f"min_dose ({low:g}) and max_dose ({high:g})"
                    )
        if self.dose_levels is None and self.rounding == "up":
            raise ValueError("rounding='up' needs dose_levels")
        if self.dose_levels is not None and self.start_dose not in self.dose_levels:
            raise ValueError(f"start_dose ({self.start_dose:g}) must be one of dose_levels")
        return self
