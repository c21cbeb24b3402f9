"""The knots, and the prior of the curve's values at them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dose_env.models._noise import NOISE_DEGREES
from dose_env.support import Floats, Ints, kernel, normal, uniform
from dose_env.trial import Curves

KNOTS, LENGTHS = 65, 6
SPANS = np.linspace(0, 1, KNOTS)

# A loop over a multiple of this many draws has no slow remainder, so arrays have this many spare.
PADDING = 64


class Prior(NamedTuple):
    slope_mean: float
    slope_sd: float
    amplitude: float
    shortest: float
    longest: float
    scatter: float  # the sum of squares that σ's prior is worth


class Covariances(NamedTuple):
    """Of the curve at the knots, for each length scale."""

    lengths: Floats
    matrices: Floats  # (lengths, knots, knots)
    roots: Floats  # their Cholesky factors


class Deviates(NamedTuple):
    """Draws from the prior, in columns: the curve less its mean, and standard normal noise."""

    curves: np.ndarray  # (lengths, knots, draws). A bank has one for each length scale
    noise: np.ndarray  # (knots, draws)


@dataclass(frozen=True, eq=False)
class KnotCurves(Curves):
    """The levels are the raw curve's, and the MTD is that of its projection."""

    levels: Floats  # (draws, knots)
    min_dose: float
    dose_range: float

    def mean(self, dose: Any) -> Floats:
        place = np.asarray((dose - self.min_dose) / self.dose_range * (KNOTS - 1))
        knot = np.minimum(place.astype(np.int64), KNOTS - 2)
        rows, share = np.arange(len(self)), place - knot
        return (1 - share) * self.levels[rows, knot] + share * self.levels[rows, knot + 1]


@lru_cache(maxsize=16)
def covariances(prior: Prior) -> Covariances:
    """A line of normal slope, plus a Matérn 5/2 process, both through zero at the lowest dose."""
    lengths = np.geomspace(prior.shortest, prior.longest, LENGTHS)
    distance = math.sqrt(5) * abs(SPANS[:, None] - SPANS) / lengths[:, None, None]
    matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
    pinned = matern - matern[:, :, :1] * matern[:, :1, :]
    matrices = prior.amplitude**2 * pinned + prior.slope_sd**2 * np.outer(SPANS, SPANS)
    free = matrices[:, 1:, 1:]
    free += 1e-12 * (prior.amplitude**2 + prior.slope_sd**2) * np.eye(KNOTS - 1)
    roots = np.zeros_like(matrices)
    roots[:, 1:, 1:] = np.linalg.cholesky(free)
    return Covariances(lengths, matrices, roots)


def deviates(prior: Prior, size: int, rng: np.random.Generator) -> Deviates:
    normals = rng.standard_normal((2, KNOTS, size + PADDING), np.float32)
    return Deviates(covariances(prior).roots.astype(np.float32) @ normals[0], normals[1])


@lru_cache(maxsize=4)
def bank(prior: Prior, draws: int) -> Deviates:
    """They depend on no data, so every posterior takes its `draws` from the same ones."""
    return deviates(prior, max(2 * draws, 4096), np.random.default_rng(0))


@kernel
def draw_by_key(slope: float, scatter: float, roots: Floats, keys: Ints) -> tuple[Floats, Floats]:
    """Exact draws from the prior: levels of shape (knots, draws), and σ."""
    levels, sigmas, normals = np.empty((KNOTS, len(keys))), np.empty(len(keys)), np.empty(KNOTS)
    for draw, key in enumerate(keys):
        root, squares = roots[int(uniform(key, 0) * LENGTHS)], 0.0
        for k in range(NOISE_DEGREES):
            squares += normal(key, 1 + k) ** 2
        sigmas[draw] = math.sqrt(scatter / squares)
        for knot in range(KNOTS):
            normals[knot], level = normal(key, 1 + NOISE_DEGREES + knot), slope * SPANS[knot]
            for other in range(knot + 1):
                level += root[knot, other] * normals[other]
            levels[knot, draw] = level
    return levels, sigmas
