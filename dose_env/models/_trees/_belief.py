"""The settings and the belief that the two tree models share."""

import copy
import math
import warnings
from abc import abstractmethod
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from dose_env.models._belief import (
    Belief,
    Model,
    SamplingWarning,
    check_cohort,
    over_doses,
    over_probabilities,
)
from dose_env.models._noise import NOISE_DEGREES, prior_scatter
from dose_env.models._trees._cells import (
    CELLS,
    Draws,
    Evidence,
    StepCurves,
    acceptable_cells,
    cell_edges,
    cell_of,
)
from dose_env.support import Count, Floats, Number, Positive, subkey
from dose_env.trial import TrialProtocol, on_toxicity_scale, relative_errors

# A Monte Carlo error above this earns a warning.
POOR_ERROR = 0.03

_BATCHES, _KEPT_CURVES, _PRIOR_DRAWS, _MOST_RUNS = 16, 1024, 4096, 16
_FEATURE_CELLS = np.arange(6, CELLS, 12)


class TreeModel(Model):
    """
    Args:
        trees: How many trees are summed.
        shrinkage: The paper's k: `response_range` spans this many prior SDs each side.
        response_range: Calibrates the prior, and does not bound responses. By default from 0 to
            4/3 of the threshold.
        sigma_reference: σ is below this with prior probability 0.9. By default threshold / 15.
        draws: The sampling effort of an update. A hard posterior gets up to 16 times as many.
        rollout_draws: The effort of an update inside a rollout's path.
    """

    trees: Annotated[Count, Field(ge=20, le=1000)] = 200
    shrinkage: Positive = 2.0
    response_range: tuple[Number, Number] | None = None
    sigma_reference: Positive | None = None
    draws: Annotated[Count, Field(ge=16, le=2**17)]
    rollout_draws: Annotated[Count, Field(ge=16, le=2**17)]

    @field_validator("response_range")
    @classmethod
    def _check_range(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends is not None and ends[0] >= ends[1]:
            raise ValueError(f"must be (low, high), got {ends}")
        return ends

    def prior(self, protocol: TrialProtocol) -> "TreeBelief":
        return _prior(self, on_toxicity_scale(protocol))

    @abstractmethod
    def _leaf_inflation(self) -> float:
        """The factor on a leaf's prior variance."""

    @abstractmethod
    def _prior_levels(self, size: int, rng: np.random.Generator) -> Floats:
        """Exact draws of the curve from the prior, in leaf units."""

    @abstractmethod
    def _posterior(
        self, evidence: Evidence, draws: int, rng: np.random.Generator, hurried: bool
    ) -> Draws:
        """About `draws` draws, in a multiple of 16. If `hurried`, never take a slower route."""


@lru_cache(maxsize=16)
def _prior(model: TreeModel, protocol: TrialProtocol) -> "TreeBelief":
    return TreeBelief(protocol, model)


class _Summary(NamedTuple):
    cdf: Floats  # of the MTD, at each edge
    error: float
    levels: np.ndarray  # some equally weighted curves, in leaf units
    sigma: Floats


class TreeBelief(Belief):
    """A sampled posterior, which is fixed by the data and the seed.

    The MTD lies on a cut or an end of the dose range, so its quantiles are of type 1, and at a cut
    `excess_risk_probability` counts the point mass there where `overdose_probability` does not.
    """

    feature_names = (
        *Belief.feature_names,
        "mtd_at_top",
        "sigma",
        *(f"curve_{part}{k}" for part in ("mean", "sd") for k in range(1, 9)),
    )

    def __init__(self, protocol: TrialProtocol, model: TreeModel) -> None:
        super().__init__(protocol)
        low, high = model.response_range or (0, 4 * protocol.threshold / 3)
        self._model, self._edges = model, cell_edges(protocol)
        self._centre = (low + high) / 2
        self._unit = (high - low) / 2 / model.shrinkage
        self._unit *= math.sqrt(model._leaf_inflation() / model.trees)
        reference = (model.sigma_reference or protocol.threshold / 15) / self._unit
        self._counts, self._means = np.zeros((2, CELLS))
        self._scatter = prior_scatter(reference)
        self._seed, self._in_rollout = 0, False
        self._summary = self._summarise(self._run(_PRIOR_DRAWS, np.random.default_rng(0)), 0.5)

    def __repr__(self) -> str:
        median, error = self.mtd_quantile(0.5), self.monte_carlo_error
        return f"TreeBelief(mtd_median={median:.6g}, monte_carlo_error={error:.2g})"

    @property
    def monte_carlo_error(self) -> float:
        """The greatest standard error of `mtd_cdf` at any dose, by batch means."""
        return self._summary.error

    @over_probabilities
    def mtd_quantile(self, u: float) -> float:
        return self._edges[self._summary.cdf.searchsorted(u)]

    @over_doses
    def mtd_cdf(self, dose: float) -> float:
        return self._summary.cdf[self._edges.searchsorted(dose, side="right") - 1]

    @over_doses
    def overdose_probability(self, dose: float) -> float:
        below = self._edges.searchsorted(dose)
        return self._summary.cdf[below - 1] if below else 0.0

    @over_doses
    def excess_risk_probability(self, dose: float) -> float:
        return self._summary.cdf[cell_of(self._edges, dose)]

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        from scipy.special import ndtr

        levels = self._summary.levels[:, cell_of(self._edges, dose)]
        return ndtr((levels - self._evidence().threshold) / self._summary.sigma).mean()

    @over_doses
    def expected_error(self, dose: float) -> float:
        return float(
            np.diff(self._summary.cdf, prepend=0)
            @ relative_errors(self.protocol, dose, self._edges)
        )

    def sample(self, size: int, rng: np.random.Generator) -> StepCurves:
        """Draw curves: from the prior exactly, and from a posterior by new runs of the sampler."""
        if self._counts.any():
            runs = min(size // _KEPT_CURVES + 1, _MOST_RUNS)
            parts = [_resample(self._fit(rng), -(-size // runs), rng.random()) for _ in range(runs)]
            order = rng.permutation(size)
            levels, sigma, mtd = (
                np.concatenate(field)[order] for field in zip(*parts, strict=True)
            )
        else:
            levels, sigma, mtd, _ = self._run(size, rng)
        levels = self._centre + self._unit * levels.astype(np.float64)
        return StepCurves(self._edges[mtd], self._unit * sigma, levels, tuple(self._edges.tolist()))

    def update(self, dose: float, responses: ArrayLike) -> Self:
        seen = (check_cohort(self.protocol, dose, responses) - self._centre) / self._unit
        belief, cell = copy.copy(self), cell_of(self._edges, dose)
        vars(belief).pop("_summary", None)
        belief._counts, belief._means = self._counts.copy(), self._means.copy()
        for response in seen.tolist():  # Welford's update
            belief._counts[cell] += 1
            before = response - belief._means[cell]
            belief._means[cell] += before / belief._counts[cell]
            belief._scatter += before * (response - belief._means[cell])
        return belief

    def features(self) -> Floats:
        cdf, _, levels, sigma = self._summary
        scale, some = self._unit / self.protocol.threshold, levels[:, _FEATURE_CELLS]
        return np.concatenate(
            [
                super().features(),
                [1 - cdf[-2], np.log(30 * scale * sigma).mean() / 3],
                self._centre / self.protocol.threshold + scale * some.mean(axis=0),
                3 * scale * some.std(axis=0),
            ]
        )

    def seeded(self, seed: int) -> Self:
        return self._but(_seed=seed)

    def for_rollout(self) -> Self:
        return self._but(_in_rollout=True)

    @cached_property
    def _summary(self) -> _Summary:
        """Sampled on first use, so that a long history costs one run, not one a cohort."""
        rng = np.random.default_rng(subkey(self._seed, int(self._counts.sum())))
        summary = self._summarise(self._fit(rng), rng.random())
        if summary.error > POOR_ERROR and not self._in_rollout:
            warnings.warn(
                f"the {self._model.name} posterior is poorly sampled: the standard error of its "
                f"MTD CDF is over {POOR_ERROR}. Raise `draws`, or check the prior against the data",
                SamplingWarning,
                stacklevel=1,
            )
        return summary

    def _but(self, **changes: Any) -> Self:
        """This very posterior, with settings for its later updates."""
        belief = copy.copy(self)
        vars(belief).update(changes, _summary=self._summary)
        return belief

    def mtd_atoms(self) -> Floats:
        return self._edges.copy()

    def _evidence(self) -> Evidence:
        cells, protocol = np.flatnonzero(self._counts), self.protocol
        totals = float(self._scatter), float(self._counts.sum() + NOISE_DEGREES)
        limits = (protocol.threshold - self._centre) / self._unit, protocol.risk_quantile
        return Evidence(cells, self._counts[cells], self._means[cells], *totals, *limits)

    def _fit(self, rng: np.random.Generator) -> Draws:
        """Run the sampler, and run it again for longer while the posterior proves hard."""
        model = self._model
        if self._in_rollout:
            return self._run(model.rollout_draws, rng)
        for effort in 1, 4, 16:
            draws = self._run(min(effort * model.draws, 2**17), rng)
            # Twice the error of independent draws, which a usual posterior stays within.
            if _cdf_and_error(draws)[1] <= 1 / math.sqrt(model.draws):
                break
        return draws

    def _run(self, size: int, rng: np.random.Generator) -> Draws:
        evidence = self._evidence()
        if len(evidence.cells):
            return self._model._posterior(evidence, size, rng, self._in_rollout)
        levels = self._model._prior_levels(size, rng)
        sigma = np.sqrt(evidence.scatter / rng.chisquare(NOISE_DEGREES, size))
        limits = evidence.threshold - sigma * evidence.risk_quantile
        mtd = np.array(list(map(acceptable_cells, levels, limits)), np.int64)
        return Draws(levels, sigma, mtd, np.ones(size))

    def _summarise(self, draws: Draws, offset: float) -> _Summary:
        # A rollout holds many beliefs, and asks them only about the MTD.
        kept = 1 if self._in_rollout else min(len(draws.mtd), _KEPT_CURVES)
        levels, sigma, _ = _resample(draws, kept, offset)
        return _Summary(*_cdf_and_error(draws), levels.astype(np.float32, copy=False), sigma)


def _cdf_and_error(draws: Draws) -> tuple[Floats, float]:
    slots = np.repeat(np.arange(_BATCHES) * (CELLS + 1), len(draws.mtd) // _BATCHES) + draws.mtd
    sums = np.bincount(slots, draws.weights, _BATCHES * (CELLS + 1)).reshape(_BATCHES, -1).cumsum(1)
    total = sums.sum(axis=0)
    cdf = total / total[-1]
    misses = (sums - sums[:, -1:] * cdf) / total[-1]
    return cdf, math.sqrt((misses**2).sum(axis=0).max() * _BATCHES / (_BATCHES - 1))


def _resample(draws: Draws, size: int, offset: float) -> tuple[np.ndarray, ...]:
    """Equally weighted levels, σ and MTDs, by systematic resampling."""
    running = draws.weights.cumsum()
    rows = running.searchsorted((np.arange(size) + offset) / max(size, 1) * running[-1])
    return draws.levels[rows], draws.sigma[rows], draws.mtd[rows]
