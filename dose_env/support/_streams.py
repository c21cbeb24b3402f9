"""Random numbers that are functions of a key and a position.

A trial's seed gives one key each for its truth, its patients and its decisions, and a key gives
a stream that can be read in any order. So a trial never depends on its batch, and starting one
costs nanoseconds where a NumPy generator would cost microseconds. The streams are SplitMix64
(Steele, Lea and Flood, 2014).
"""

import math
import operator

import numpy as np

from dose_env.support._arrays import Floats, Ints
from dose_env.support._jit import inlined, kernel
from dose_env.support._records import Record
from dose_env.support._special import log, sin

# Labels of the keys that derive from a seed...
TRUTH, PATIENTS, DECISIONS, STUDY, LANES = range(5)
# ...and of those that derive from a trial's key for decisions.
BELIEF, POLICY, EXPLORATION = range(3)

# Seeds stay below 2^53, so that they survive JSON, R and a row of floats.
SEED_LIMIT = 2**53

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)
_SEED_STRIDE = 0x13C6EF372FE94F  # odd, so that successive seeds never repeat


def as_seed(seed: object) -> int:
    """Check a user's seed, and fold a very large one below `SEED_LIMIT`."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a non-negative integer, got {seed!r}")
    number = operator.index(seed)
    if number < SEED_LIMIT:
        return number
    return int(np.random.SeedSequence(number).generate_state(1, np.uint64)[0]) % SEED_LIMIT


def study_seeds(seed: int, trials: range) -> Ints:
    """The seeds of some trials of a study. Within a study no two are equal."""
    strides = np.arange(trials.start, trials.stop) * _SEED_STRIDE  # may wrap, harmlessly
    return (subkey(seed, STUDY) + strides) % SEED_LIMIT


def lane_seeds(seed: int, lanes: int) -> Ints:
    """A seed for each lane of a vector env, unrelated to those of `seed + 1`."""
    return spawn(subkey(seed, LANES), lanes) % SEED_LIMIT


@inlined
def next_seed(seed: int) -> int:
    """The seed of the episode that follows, when `reset` is given none."""
    return (seed + _SEED_STRIDE) % SEED_LIMIT


@inlined
def random_bits(key: int, position: int) -> np.uint64:
    z = np.uint64(key) + np.uint64(position + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def subkey(key: int, label: int) -> int:
    """A non-negative key, independent of `key`'s own stream and of those with other labels."""
    return np.int64(random_bits(random_bits(key, -2), label) >> np.uint64(1))  # type: ignore


@inlined
def uniform(key: int, position: int) -> float:
    """A uniform number strictly between 0 and 1."""
    # 52 bits become a number from 1 to 2 with no conversion, which AVX2 could not vectorise.
    bits = (random_bits(key, position) >> np.uint64(12)) | _ONE
    return float(np.uint64(bits).view(np.float64) - 1 + 2.0**-53)


@inlined
def normal(key: int, position: int) -> float:
    """A standard normal number, by Box and Muller's method."""
    radius = math.sqrt(-2 * log(uniform(key, 2 * position)))
    return radius * sin(math.pi * (uniform(key, 2 * position + 1) - 0.5))


@kernel
def spawn(key: int, count: int) -> Ints:
    """The first `count` subkeys of one key."""
    keys = np.empty(count, np.int64)
    for label in range(count):
        keys[label] = subkey(key, label)
    return keys


@kernel
def subkeys(keys: Ints, label: int) -> Ints:
    """One subkey of each key."""
    derived = np.empty(len(keys), np.int64)
    for index in range(len(keys)):
        derived[index] = subkey(keys[index], label)
    return derived


@kernel
def fill_normal(key: int, out: Floats) -> None:
    for position in range(len(out)):
        out[position] = normal(key, position)


class Cursor(Record):
    """A place in a stream, for a kernel that cannot say in advance how many numbers it needs."""

    key: int
    position: int


def open_cursor(rng: np.random.Generator) -> Cursor:
    return Cursor.one(key=rng.integers(2**63))[0]


@inlined
def next_uniform(cursor: Cursor) -> float:
    """Several times quicker in a kernel than a NumPy generator."""
    cursor.position += 1
    return uniform(cursor.key, cursor.position)


@inlined
def next_below(cursor: Cursor, count: int) -> int:
    return int(next_uniform(cursor) * count)
