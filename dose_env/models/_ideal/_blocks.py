"""How particles are laid out."""

from typing import Annotated, TypeVar, cast

import numpy as np

from dose_env.models._random_curves import SEGMENTS
from dose_env.support import Floats, Ints, Record, Records, inlined, uniform

WIDTH = 128  # much less, and the compiler would unroll the loops instead of vectorising them
SHAPE_ROWS = 2 * SEGMENTS - 1

AnyRecord = TypeVar("AnyRecord", bound=Record)
Row = Annotated[Floats, (float, WIDTH)]


class Block(Record):
    """Particles side by side. Its size is known to the compiler, so loops over it vectorise."""

    shape: Annotated[Floats, (float, (SHAPE_ROWS, WIDTH))]  # as its family lays it out
    noise: Row  # σ's place in its range, which is uniform under the prior
    mtd: Row
    density: Row  # of the prior, up to a constant
    log_likelihood: Row


class Scratch(Record):
    """Room for what is worked out on the way to a block's move."""

    odds: Row  # the proposal's Hastings ratio, with any Jacobian
    accepted: Annotated[Ints, (int, WIDTH)]  # every bit set, or none
    heights: Row
    at_mtd: Row  # the mean response there
    misfit: Row
    starts: Row  # these four are for moves of straight segments
    after: Row
    log_least: Row
    flat_chance: Row


class Limits(Record):
    mtd_low: float
    mtd_high: float
    log_sigma_low: float
    log_sigma_width: float
    risk_quantile: float


def aligned(kind: type[AnyRecord], count: int) -> Records[AnyRecord]:
    """Rows of zeros that start on a line of the cache. Kernels gain a fifth by it."""
    size = count * kind.dtype.itemsize
    room = np.zeros(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return cast(Records[AnyRecord], room[start : start + size].view(kind.dtype))


@inlined
def log_sigma(limits: Limits, noise: float) -> float:
    return limits.log_sigma_low + limits.log_sigma_width * noise


@inlined
def inside(value: float, low: float, high: float) -> bool:
    return (low <= value) & (value <= high)


@inlined
def jitter(key: int, position: int) -> float:
    """A step of up to one either way, which is most often small.

    Particles differ widely in how far they can move, and this suits each of them some of the time.
    """
    signed = 2 * uniform(key, position) - 1
    return signed * (0.15 + 0.85 * signed * signed)


@inlined
def factor_of(step: float) -> float:
    """Nearly e^(2 step), and quicker. Opposite steps give inverse factors."""
    return (1 + step) / (1 - step)
