"""The posterior of Babb, Rogatko and Zacks's (1998) model, on a grid.

The risk is logistic in dose: ρ₀ at the bottom of the range, and the target at the MTD. Doses and
MTDs are shares of the range here.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from dose_env.models._logistic._quadrature import (
    SHORT_TRIAL,
    add_cohort,
    densify,
    integral_to,
    logit,
    peak_of,
    refinement,
    running_integrals,
)
from dose_env.support import Floats, Ints, Number, borrowing, inlined, kernel, log, summing, uniform

_Shape = Annotated[Number, Field(ge=1, le=50)]
BetaShapes = tuple[_Shape, _Shape]

# The distribution function is linear between this many knots for each node.
_KNOTS = 8
# A log density that bends by more than this from node to node needs points between them.
_SHARP = 2.5
_MOST_POINTS = 24
# Beside the posterior's highest node.
_NEGLIGIBLE = 1e-4


class Marginal(NamedTuple):
    """The MTD's posterior, at even steps of its square root, up to a factor of e^`log_scale`."""

    density: Floats
    running: Floats
    log_scale: float

    @property
    def log_mass(self) -> float:
        return self.log_scale + math.log(self.running[-1])

    def quantiles(self, chances: Floats) -> Floats:
        return _quantiles(self.density, self.running, chances)

    def cdf(self, shares: Floats) -> Floats:
        return _cdf(self.density, self.running, shares)


class BabbGrid:
    """A row for each MTD and a column for each ρ₀. A log density is a flat array over both."""

    def __init__(
        self, target: float, mtd_prior: BetaShapes, rho_prior: BetaShapes, patients: int
    ) -> None:
        self._arguments = target, mtd_prior, rho_prior, patients
        is_short, fine = patients <= SHORT_TRIAL, refinement(patients)
        # The MTD is u², which puts rows where the likelihood changes fastest: at low MTDs.
        u = np.linspace(0, 1, 1 + math.ceil(160 * fine)).clip(1e-9, 1 - 1e-9)[:, None]
        columns = _gauss_columns() if is_short else _smooth_columns(u**2, math.ceil(40 * fine))
        rhos, widths, _ = np.broadcast_arrays(*columns, u)
        self._shape, self._factor = rhos.shape, 1 if is_short else 5
        self._edges = np.pad(widths.cumsum(axis=1) / widths.sum(axis=1)[:, None], [(0, 0), (1, 0)])

        # The MTD's prior joins after any interpolation, as it may vanish at an end.
        roots = np.linspace(0, 1, 1 + self._factor * (len(u) - 1)).clip(1e-9, 1 - 1e-9)
        self._mtd_prior = roots * np.exp(_log_beta(roots**2, *mtd_prior))
        self.log_prior = (_log_beta(rhos, *rho_prior) + np.log(widths)).ravel()
        intercepts = logit(target * rhos)
        self.intercepts = intercepts.ravel()
        self.slopes = ((logit(target) - intercepts) / u**2).ravel()

    def __reduce__(self) -> tuple[Any, ...]:
        return babb_grid, self._arguments

    def add(self, log_density: Floats, share: float, patients: float, dlts: float) -> None:
        add_cohort(log_density, self.intercepts, self.slopes, share, float(patients), float(dlts))

    def marginal(self, log_density: Floats) -> Marginal:
        return Marginal(*_marginal(log_density.reshape(self._shape), self._mtd_prior, self._factor))

    def draw(self, log_density: Floats, keys: Ints) -> tuple[Floats, Floats]:
        """For each key, an MTD, and ρ₀'s share of the target."""
        mtds = self.marginal(log_density).quantiles(_uniforms(keys))
        return mtds, _draw_rhos(log_density.reshape(self._shape), self._edges, mtds, keys)


@lru_cache(maxsize=32)
def babb_grid(
    target: float, mtd_prior: BetaShapes, rho_prior: BetaShapes, patients: int
) -> BabbGrid:
    """Grids are shared, and never written to."""
    return BabbGrid(target, mtd_prior, rho_prior, patients)


def _gauss_columns() -> tuple[Floats, Floats]:
    """ρ₀'s shares of the target, and their weights. A fourth power gives steep curves their due."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    v = (nodes + 1) / 2
    return v**4, 2 * v**3 * weights


def _smooth_columns(mtds: Floats, count: int) -> tuple[Floats, Floats]:
    """The same for each MTD, by a double-exponential rule, whose steps can be interpolated between.

    Minus the share's logarithm rises geometrically, from a curve that is nearly flat over the
    range to the far steeper ones that many patients can support.
    """
    flat = np.log(np.hypot(mtds, 1e-4) * 0.7)
    step = (3.9 - flat + 1.7) / (count - 1)
    z = step * np.arange(count)[::-1] - 1.7
    depths = np.exp(flat + z - np.exp(-z))
    return np.exp(-depths), step * (1 + np.exp(-z)) * depths * np.exp(-depths)


def _log_beta(share: Floats, a: float, b: float) -> Floats:
    return (a - 1) * np.log(share) + (b - 1) * np.log1p(-share)


@kernel
def _marginal(log_density: Floats, mtd_prior: Floats, factor: int) -> tuple[Floats, Floats, float]:
    flat, logs = log_density.ravel(), np.empty(len(log_density))
    peak, masses = peak_of(flat), np.empty(log_density.shape)
    densify(flat, 0, 1, 0.0, peak, masses.ravel())
    _sum_rows(log_density, peak, masses, np.empty(6 * _MOST_POINTS + 1), factor > 1, logs)
    for row in range(len(logs)):
        logs[row] = log(logs[row])
    density, running = np.empty(len(mtd_prior)), np.empty(len(mtd_prior))
    densify(logs, 0, factor, 2.0, 0.0, density)
    density *= mtd_prior
    running_integrals(density, running)
    return density, running, peak


@summing
def _sum_rows(
    log_density: Floats, peak: float, masses: Floats, points: Floats, refine: bool, sums: Floats
) -> None:
    """With `refine`, a row whose mass lies on a node or two gets `points` between its nodes."""
    for row in range(len(masses)):
        total = squares = 0.0
        for column in range(masses.shape[1]):
            total += masses[row, column]
            squares += masses[row, column] ** 2
        if refine and total > _NEGLIGIBLE and total**2 < 2.4 * squares:
            total = _refined_sum(log_density[row], peak, total, points)
        sums[row] = total


@borrowing
def _refined_sum(logs: Floats, peak: float, total: float, points: Floats) -> float:
    top, last, highest = 1, len(logs) - 1, peak_of(logs)
    while top < last - 1 and logs[top] < highest and logs[0] < highest:
        top += 1
    bend = 2 * logs[top] - logs[top - 1] - logs[top + 1]
    if not _SHARP < bend < _SHARP * _MOST_POINTS**2:
        return total
    factor, reach = math.ceil(math.sqrt(bend / _SHARP)), 2 if bend > 8 else 3
    first, end = max(top - reach, 0), min(top + reach, last)
    density = points[: (end - first) * factor + 1]
    densify(logs, first, factor, bend / 6, peak, density)
    for cell in range(end - first):
        for part in range(1, factor):
            total += density[cell * factor + part]
    return total / factor


@inlined
def _at_knot(density: Floats, running: Floats, knot: int) -> float:
    position = knot * (len(density) - 1) / (_KNOTS * len(density) - 1)
    return integral_to(density, running, position) / running[-1]


@kernel
def _cdf(density: Floats, running: Floats, shares: Floats) -> Floats:
    chances, last = np.empty(len(shares)), _KNOTS * len(density) - 1
    for index, share in enumerate(shares):
        position = math.sqrt(share) * last
        knot = int(position)
        low, high = _at_knot(density, running, knot), _at_knot(density, running, knot + 1)
        chances[index] = min(max(low + (position - knot) * (high - low), 0.0), 1.0)
    return chances


@kernel
def _quantiles(density: Floats, running: Floats, chances: Floats) -> Floats:
    shares, last = chances.copy(), _KNOTS * len(density) - 1
    for index, chance in enumerate(chances):
        if chance <= 0 or chance >= 1:
            continue
        below, above, low, high = 0, last, 0.0, 1.0
        while above - below > 1:
            middle = (below + above) // 2
            value = _at_knot(density, running, middle)
            if value <= chance:
                below, low = middle, value
            else:
                above, high = middle, value
        shares[index] = ((below + (chance - low) / (high - low)) / last) ** 2
    return shares


@kernel
def _uniforms(keys: Ints) -> Floats:
    return np.array([uniform(key, 0) for key in keys])


@kernel
def _draw_rhos(log_density: Floats, edges: Floats, mtds: Floats, keys: Ints) -> Floats:
    """Each comes from a row next to its MTD, and is uniform within its column's `edges`."""
    rhos, last = np.empty(len(keys)), len(log_density) - 1
    for index, key in enumerate(keys):
        row = min(max(int(math.sqrt(mtds[index]) * last + uniform(key, 1)), 1), last)
        running = np.exp(log_density[row] - log_density[row].max()).cumsum()
        column = np.searchsorted(running, uniform(key, 2) * running[-1])
        low, high = edges[row, column], edges[row, column + 1]
        rhos[index] = low + uniform(key, 3) * (high - low)
    return rhos
