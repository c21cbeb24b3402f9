"""The weights of the loss."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dose_env.support import check_choice

# Weights on the share of patients with a DLT, the share overdosed, and the final error.
PROFILES = {"balanced": (1, 1, 1), "safety": (2, 2, 1), "precision": (1, 1, 2)}
# This one puts a wrong choice, which counts 1, in the error's place.
SELECTION = "selection"
PROFILES[SELECTION] = 0, 0, 1


class Weights(NamedTuple):
    """loss = dlt × NPD + overdose × NPO + error × RAE: the paper's (w_D, w_O, w_R)."""

    dlt: float
    overdose: float
    error: float


def as_weights(value: str | Sequence[float], patients: int) -> Weights:
    """Read a profile's name, or three weights."""
    if isinstance(value, str):
        dlt, overdose, error = PROFILES[check_choice("weights", value, PROFILES)]
        return Weights(dlt / patients, overdose / patients, float(error))
    numbers: Any = value if isinstance(value, Sequence | np.ndarray) else ()
    if len(numbers) != 3 or not all(_is_weight(number) for number in numbers):
        raise ValueError(
            f"weights must be one of {', '.join(PROFILES)}, or three finite, non-negative "
            f"numbers (w_D, w_O, w_R), got {value!r}"
        )
    return Weights(*map(float, numbers))


def _is_weight(number: object) -> bool:
    return isinstance(number, Real) and 0 <= float(number) < math.inf
