"""iBART: ordinary BART, whose curves are projected onto the monotone ones to find the MTD."""

import math
from functools import lru_cache
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dose_env.models._trees._belief import TreeModel
from dose_env.models._trees._cells import CELLS, Draws, Evidence
from dose_env.models._trees._forest_chain import run_chain
from dose_env.models._trees._forests import (
    CURVES_PER_FOREST,
    DRAWS_PER_FOREST,
    condition,
    describe_forest,
    draw_forest,
    log_noise_density,
)
from dose_env.support import Count, Cursor, Floats, kernel, open_cursor

_BANK_SIZE = 4096
_SIGMA_BINS = 64

# A cliff in the data is explained by a large σ, or by a rare forest and a small one. The mean
# covariance cannot see the second, so σ is proposed as if under Student's t with these degrees of
# freedom. That overrates rare forests: where they might matter, the weights collapse and show it.
_TAIL_DEGREES = 16

# Importance sampling gives way to the chain when its effective share of forests is below this.
_COLLAPSED = 0.15


class IBART(TreeModel):
    """Isotonic BART. The raw curve explains the responses, and its projection gives the MTD.

    The posterior is exact, with no chain: forests from the prior are weighted by their likelihood
    with the leaves integrated out. Data far from the prior fall back on a chain over forests.
    """

    name: ClassVar[str] = "ibart"

    draws: Annotated[Count, Field(ge=16, le=2**17)] = 6144
    rollout_draws: Annotated[Count, Field(ge=16, le=2**17)] = 1024

    def _leaf_inflation(self) -> float:
        return 1.0

    def _prior_levels(self, size: int, rng: np.random.Generator) -> Floats:
        levels = np.empty((size, 1, CELLS), np.float32)
        _draw_forests(rng, open_cursor(rng), self.trees, np.empty((size, 0, 0), np.uint16), levels)
        return levels[:, 0].astype(np.float64)

    def _posterior(
        self, evidence: Evidence, draws: int, rng: np.random.Generator, hurried: bool
    ) -> Draws:
        count = 2 * math.ceil(draws / 2 / DRAWS_PER_FOREST)
        bank = _bank(self.trees, max(count, _BANK_SIZE))
        forests = rng.choice(len(bank.curves), count, replace=False)
        sigmas, log_proposal = _propose_sigmas(evidence, bank.mean_covariance, count, rng)
        fits, levels, mtds = condition(
            rng, evidence, bank.covariances, bank.curves, forests, sigmas
        )
        weights = np.exp(fits - log_proposal - np.max(fits - log_proposal))
        if not hurried and weights.sum() ** 2 < _COLLAPSED * count * (weights @ weights):
            start = sigmas[weights.argmax()]
            covariances, curves, sigmas = run_chain(
                rng, open_cursor(rng), evidence, self.trees, start, count
            )
            _, levels, mtds = condition(
                rng, evidence, covariances, curves, np.arange(count), sigmas
            )
            weights = np.ones(count)
        return Draws(
            levels, sigmas.repeat(DRAWS_PER_FOREST), mtds, weights.repeat(DRAWS_PER_FOREST)
        )


class _Bank(NamedTuple):
    covariances: np.ndarray  # (forests, cells, cells)
    curves: np.ndarray  # (forests, CURVES_PER_FOREST, cells)
    mean_covariance: Floats


@lru_cache(maxsize=2)
def _bank(trees: int, size: int) -> _Bank:
    """Forests from the prior. They depend on no data, so all trials choose from the same ones."""
    covariances = np.empty((size, CELLS, CELLS), np.uint16)
    curves = np.empty((size, CURVES_PER_FOREST, CELLS), np.float32)
    rng = np.random.default_rng(0)
    _draw_forests(rng, open_cursor(rng), trees, covariances, curves)
    return _Bank(covariances, curves, covariances[:_BANK_SIZE].mean(axis=0))


@kernel
def _draw_forests(
    rng: np.random.Generator,
    cursor: Cursor,
    trees: int,
    covariances: np.ndarray,
    curves: np.ndarray,
) -> None:
    edges = np.empty((trees, CELLS + 1), np.int64)
    for forest in range(len(curves)):
        draw_forest(cursor, edges)
        describe_forest(rng, edges, covariances[forest], curves[forest])


def _propose_sigmas(
    evidence: Evidence, covariance: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of σ, and the log density of log σ: nearly its posterior under the mean covariance."""
    root = np.sqrt(evidence.counts)
    spectrum, basis = np.linalg.eigh(
        covariance[np.ix_(evidence.cells, evidence.cells)] * np.outer(root, root)
    )
    squares = (basis.T @ (root * evidence.means)) ** 2
    ends, log_density = _sigma_bins(evidence, spectrum.clip(0), squares)
    density = np.exp(0.9 * (log_density - log_density.max()))  # a little wider, for safety
    running = np.append(0, density.cumsum())
    places = (rng.permutation(count) + rng.random(count)) / count * running[-1]
    bins = (running.searchsorted(places) - 1).clip(0)
    return np.exp(np.interp(places, running, ends)), np.log(density[bins])


@kernel
def _sigma_bins(evidence: Evidence, spectrum: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """The ends of bins over where log σ has weight, and the log density at their middles."""
    low = 0.5 * math.log(evidence.scatter / evidence.degrees) - 2
    high = 0.5 * math.log(evidence.scatter + squares.sum()) + 3
    log_density = np.empty(_SIGMA_BINS)
    for _ in range(3):
        ends = np.linspace(low, high, _SIGMA_BINS + 1)
        for k in range(_SIGMA_BINS):
            sigma = math.exp((ends[k] + ends[k + 1]) / 2)
            log_density[k], misfit = log_noise_density(evidence, sigma), 0.0
            for i in range(len(spectrum)):
                variance = spectrum[i] + sigma**2
                log_density[k] -= 0.5 * math.log(variance)
                misfit += squares[i] / variance
            log_density[k] -= (
                0.5 * (_TAIL_DEGREES + len(spectrum)) * math.log1p(misfit / _TAIL_DEGREES)
            )
        kept = np.flatnonzero(log_density >= log_density.max() - 20)
        low, high = ends[max(kept[0] - 1, 0)], ends[min(kept[-1] + 2, _SIGMA_BINS)]
    return ends, log_density
