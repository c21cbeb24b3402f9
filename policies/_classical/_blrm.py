"""The Bayesian logistic regression model, with overdose control."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from dose_env.engine import TrialBatch
from dose_env.models import (
    SHORT_TRIAL,
    add_cohort,
    densify,
    integral_to,
    logit,
    peak_of,
    refinement,
    running_integrals,
    window,
)
from dose_env.policies._classical._course import Course, Step
from dose_env.policies._classical._levels import NONE, LevelDesign, Probability, Rule, Verdict
from dose_env.support import Floats, Number, Positive, Records, kernel

_Mean = Annotated[Number, Field(ge=-20, le=20)]
_Spread = Annotated[Positive, Field(le=5)]

# The grid reaches this many prior standard deviations either way.
_REACH = 6.0
# Nodes whose log density is this far below the peak are left out.
_NEGLIGIBLE = 18.0
# Probabilities that differ by less are tied.
_TIE = 1e-9
_MOST_BYTES = 2**28


class BLRM(LevelDesign):
    """BLRM (Neuenschwander, Branson and Gsponer, 2008): the safe level most likely on target.

    logit p = log α + β log(dose / reference dose), and (log α, log β) is bivariate normal. It
    selects the level that it would have given next. Once no level is safe it stops and selects
    none, or, where it may not stop, asks for the lowest.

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

    def _rule(self, batch: TrialBatch, course: Course) -> Rule:
        posteriors = _Posteriors(self, batch, course.levels)

        def rule(batch: TrialBatch, steps: Records[Step]) -> Verdict:
            on_target, overdose = posteriors.after(steps)
            safe = overdose <= self.overdose_bound
            # Levels tie where all are far too low, and then the highest is the best.
            merit = np.where(safe, on_target, -1)
            tied = merit >= merit.max(axis=1, keepdims=True) - _TIE
            best = np.where(safe & tied, np.arange(len(course.levels)), NONE).max(axis=1)
            following = np.minimum(best, course.last["level"] + 1) if self.restricted else best
            return Verdict(following, safe.sum(axis=1) - 1, following)

        return rule


class _Posteriors:
    """A log density for each lane, over independent standard scores.

    There is a row for each log β, and along it log α given that.
    """

    def __init__(self, blrm: BLRM, batch: TrialBatch, levels: Floats) -> None:
        protocol, patients = batch.protocol, batch.dose_log.shape[1]
        target, lowest = protocol.target_risk, min(levels[levels > 0], default=protocol.max_dose)
        edges = logit(np.array(blrm.interval or (0.64 * target, 1.32 * target)))
        (mean_a, mean_b), (sd_a, sd_b) = blrm.prior_mean or (logit(target), 0), blrm.prior_sd
        self._reference = blrm.reference_dose or levels[(len(levels) - 1) // 2] or lowest
        # A dose of zero has no logarithm, so it counts as a very small one.
        self._least_dose = protocol.min_dose or lowest / 1000

        is_short, fine = patients <= SHORT_TRIAL, refinement(patients)
        across, along = fine * np.array((96, 64) if is_short else (176, 40))
        self._least_cells = 1 if is_short else 30
        rows = np.linspace(-_REACH, _REACH, 1 + math.ceil(across * max(sd_b, 1)))[:, None]
        columns = np.linspace(-_REACH, _REACH, 1 + math.ceil(along * max(sd_a, 1)))
        beta, centre = np.exp(mean_b + sd_b * rows), mean_a + blrm.prior_correlation * sd_a * rows
        spread = sd_a * math.sqrt(1 - blrm.prior_correlation**2)
        arrays = np.broadcast_arrays(
            -1 - (rows**2 + columns**2) / 2, centre + spread * columns, beta
        )
        self._log_prior, self._intercepts, self._slopes = (array.flatten() for array in arrays)
        # If they will not all fit, lanes take turns in one, and start again at every step.
        self._fits = len(batch) * self._log_prior.nbytes <= _MOST_BYTES
        self._log_densities = np.empty((len(batch) if self._fits else 1, len(self._log_prior)))
        self._steps = Step.zeros(0)

        # Given β, a level's risk is below an edge up to some log α.
        scores = (
            edges.repeat(len(levels)) - beta * np.tile(self._covariates(levels), 2) - centre
        ) / spread
        self._positions = (scores + _REACH) / (columns[1] - columns[0])
        self._below_edges = np.zeros((len(batch), 2 * len(levels)))

    def after(self, steps: Records[Step]) -> tuple[Floats, Floats]:
        """Each level's probability of being on target, and above. Shape (lanes, levels)."""
        if not self._fits:
            every: Any = np.concatenate([np.asarray(self._steps), np.asarray(steps)])
            steps = self._steps = every[every["lane"].argsort(kind="stable")]
        _update(
            steps,
            self._covariates(steps["dose"]),
            self._least_cells,
            self._log_prior,
            self._intercepts,
            self._slopes,
            self._positions,
            self._log_densities,
            self._below_edges,
        )
        under, not_over = np.split(self._below_edges, 2, axis=1)
        return not_over - under, 1 - not_over

    def _covariates(self, doses: Floats) -> Floats:
        return np.log(np.maximum(doses, self._least_dose) / self._reference)


@kernel
def _update(
    steps: Records[Step],
    covariates: Floats,
    least_cells: int,
    log_prior: Floats,
    intercepts: Floats,
    slopes: Floats,
    positions: Floats,
    log_densities: Floats,
    chances: Floats,
) -> None:
    """One lane at a time, while its density is in the processor's cache."""
    for index, step in enumerate(steps):
        lane, patients, dlts = step.lane, float(step.patients), float(step.dlts)
        log_density = log_densities[lane % len(log_densities)]
        if step.first == 0:
            log_density[:] = log_prior
        add_cohort(log_density, intercepts, slopes, covariates[index], patients, dlts)
        if index + 1 == len(steps) or steps[index + 1].lane != lane:
            chances[lane] = _chances_below(log_density, positions, least_cells)


@kernel
def _chances_below(log_density: Floats, positions: Floats, least_cells: int) -> Floats:
    """The share of the mass that lies, in each row, before that row's `positions`.

    A row whose mass spans fewer than `least_cells` gets points between its nodes.
    """
    rows, peak = log_density.reshape(len(positions), -1), peak_of(log_density)
    masses, total = np.zeros(positions.shape[1]), 0.0
    most = rows.shape[1] + 2 * least_cells
    densities, runnings = np.empty(most), np.empty(most)
    for row in range(len(rows)):
        first, last = window(rows[row], peak - _NEGLIGIBLE)
        if last:
            factor = math.ceil(least_cells / (last - first))
            points = factor * (last - first) + 1
            density, running = densities[:points], runnings[:points]
            densify(rows[row], first, factor, np.inf, peak, density)
            running_integrals(density, running)
            total += running[-1] / factor
            for edge in range(len(masses)):
                position = (positions[row, edge] - first) * factor
                masses[edge] += integral_to(density, running, position) * (1 / factor)
    return masses / total
