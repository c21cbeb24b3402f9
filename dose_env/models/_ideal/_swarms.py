"""The families' swarms together: from the prior, through a cohort, and back to curves."""

import math
from functools import lru_cache

import numpy as np

from dose_env.models._ideal import _segments as segments
from dose_env.models._ideal import _smooth as smooth
from dose_env.models._ideal._blocks import WIDTH, Block, Limits
from dose_env.models._ideal._swarm import Swarm, absorb, complete
from dose_env.models._random_curves import (
    FAMILIES,
    FAMILY,
    KINKED,
    POINT_SIZE,
    SHAPE_SIZE,
    SIGMA,
    CurveFamily,
    RandomCurves,
    curves_at,
)
from dose_env.models._sampled import Seen, dose_at, span_of
from dose_env.support import Floats, Ints, Records, subkey
from dose_env.trial import TrialProtocol

# A family with this posterior chance gets all the particles that it may have.
_FULL_CHANCE = 0.3
_SMOOTH_SHARE = 1 / 3  # of the straight segments' particles


@lru_cache(maxsize=4)
def prior_swarms(mtd_range: tuple[float, float], particles: int) -> tuple[Swarm, ...]:
    """They depend on no data, so all trials start from the same ones."""
    settings, protocol = CurveFamily(mtd_range=mtd_range), TrialProtocol()  # any units will do
    rng, swarms = np.random.default_rng(0), []
    for family in range(KINKED + 1):
        count, members = _blocks_for(family, 1, particles), 2 if family == KINKED else 1
        points = rng.random((count * WIDTH, POINT_SIZE))
        points[:, FAMILY] = (family + members * points[:, FAMILY]) / FAMILIES
        curves = curves_at(settings, protocol, points)
        mtds = span_of(protocol, curves.mtd)
        if family == KINKED:
            rows = segments.from_shapes(curves.shapes, mtds)
        else:
            rows = smooth.from_shapes(family, curves.shapes, mtds)
        blocks = Block.zeros(count)
        blocks["shape"][:, : len(rows)] = rows.reshape(-1, count, WIDTH).swapaxes(0, 1)
        blocks["mtd"] = mtds.reshape(count, WIDTH)
        blocks["noise"] = points[:, SIGMA].reshape(count, WIDTH)
        complete(family, blocks)
        weights = np.full(len(points), 1 / len(points))
        swarms.append(Swarm(family, blocks, weights, math.log(members / FAMILIES)))
    return tuple(swarms)


def chances(swarms: tuple[Swarm, ...]) -> Floats:
    masses = np.array([swarm.log_mass for swarm in swarms])
    masses = np.exp(masses - masses.max())
    return masses / masses.sum()


def advance(
    swarms: tuple[Swarm, ...],
    limits: Records[Limits],
    cohorts: Records[Seen],
    particles: int,
    key: int,
) -> tuple[Swarm, ...]:
    """The swarms after the last of `cohorts`.

    An unlikely family has few particles. If the cohort brings it back, it is taken again with more.
    """

    def through(swarm: Swarm, chance: float) -> Swarm:
        blocks = _blocks_for(swarm.family, chance, particles)
        return absorb(swarm, limits, cohorts, blocks, subkey(key, swarm.family))

    moved = tuple(map(through, swarms, chances(swarms)))
    return tuple(
        new
        if _blocks_for(old.family, chance, particles) <= 2 * len(new.blocks)
        else through(old, chance)
        for old, new, chance in zip(swarms, moved, chances(moved), strict=True)
    )


def curves_of(
    swarms: tuple[Swarm, ...], limits: Records[Limits], protocol: TrialProtocol, chosen: Ints
) -> RandomCurves:
    """The particles with these numbers, counting through the swarms, as the scenario's curves."""
    shapes, (mtds, noise) = np.empty((len(chosen), SHAPE_SIZE)), np.empty((2, len(chosen)))
    first = 0
    for swarm in swarms:
        own = (first <= chosen) & (chosen < first + len(swarm.weights))
        block, i = np.divmod(chosen[own] - first, WIDTH)
        mtds[own], noise[own] = swarm.blocks["mtd"][block, i], swarm.blocks["noise"][block, i]
        rows = swarm.blocks["shape"][block, :, i].T
        if swarm.family == KINKED:
            shapes[own] = segments.to_shapes(rows, mtds[own])
        else:
            shapes[own] = smooth.to_shapes(swarm.family, rows, mtds[own])
        first += len(swarm.weights)
    sigma = protocol.threshold * np.exp(limits["log_sigma_low"] + limits["log_sigma_width"] * noise)
    height = protocol.threshold - sigma * protocol.risk_quantile
    return RandomCurves(dose_at(protocol, mtds), sigma, height, shapes, protocol.min_dose)


def _blocks_for(family: int, chance: float, particles: int) -> int:
    """The straight segments are the hardest to sample, and the likeliest to explain a surprise."""
    share = math.sqrt(min(chance / _FULL_CHANCE, 1))
    share = max(share, 1 / 4) if family == KINKED else share * _SMOOTH_SHARE
    return max(math.ceil(share * particles / WIDTH), 1)
