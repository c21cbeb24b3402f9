"""The record of one cohort, as the engine fills it in and hands it to the beliefs."""

import numpy as np

from dose_env._jit import inlined
from dose_env._types import Floats, Record

COHORT = np.dtype(
    [
        ("dose", "f8"),
        ("first", "i8"),  # the position of its first patient in the trial
        ("size", "i8"),  # zero in a lane that sits this step out
        ("mean", "f8"),  # of the responses
        ("scatter", "f8"),  # their sum of squares about that mean
        ("dlts", "i8"),
        ("overruled", "?"),
        ("infeasible", "?"),
    ],
    align=True,
)


@inlined
def respond(
    cohort: Record, lane: int, mean: float, sigma: float, noise: Floats, responses: Floats
) -> None:
    for patient in range(cohort.first, cohort.first + cohort["size"]):
        responses[lane, patient] = mean + sigma * noise[lane, patient]


@inlined
def summarise(responses: Floats, lane: int, first: int, size: int) -> tuple[float, float]:
    """The mean and the scatter of `size` responses in a row of `responses`."""
    total = scatter = 0.0
    for patient in range(first, first + size):
        total += responses[lane, patient]
    mean = total / size
    for patient in range(first, first + size):
        scatter += (responses[lane, patient] - mean) ** 2
    return mean, scatter
