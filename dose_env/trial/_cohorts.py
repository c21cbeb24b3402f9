"""The record of one cohort, as the engine fills it in and hands it to the beliefs."""

from dose_env.support import Floats, Record, inlined


class Cohort(Record):
    dose: float
    first: int  # the position of its first patient in the trial
    patients: int  # zero in a lane that sits this step out
    mean_response: float
    scatter: float  # the responses' sum of squares about that mean
    dlts: int
    overruled: bool
    infeasible: bool


@inlined
def respond(
    cohort: Cohort, lane: int, mean: float, sigma: float, noise: Floats, responses: Floats
) -> None:
    for patient in range(cohort.first, cohort.first + cohort.patients):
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
