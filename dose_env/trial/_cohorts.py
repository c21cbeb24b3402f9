"""The record of one cohort, as the engine fills it in and hands it to the beliefs."""

import numpy as np

from dose_env.support import Floats, Record, Records, in_place, inlined
from dose_env.trial._rules import Rules, is_dlt


class Cohort(Record):
    dose: float
    first: int  # the position of its first patient in the trial
    patients: int  # zero in a lane that sits this step out, stops or chooses
    mean_response: float
    scatter: float  # the responses' sum of squares about that mean
    dlts: int
    overdosed: int  # its patients, if the dose is above the true MTD
    overruled: bool
    infeasible: bool
    estimate: float  # the MTD's estimate, or STOP, if the trial ends on this step
    final: bool  # whether it does


@inlined
def _places(first: int, size: int) -> range:
    """Unsigned, which spares each use as an index a test for being negative."""
    return range(np.uint64(first), np.uint64(first + size))


@inlined
def respond(
    cohort: Cohort, lane: int, mean: float, sigma: float, noise: Floats, responses: Floats
) -> None:
    for patient in _places(cohort.first, cohort.patients):
        responses[lane, patient] = mean + sigma * noise[lane, patient]


@inlined
def cohort_from(doses: Floats, lane: int, first: int, end: int, most: int) -> int:
    """The size of a recorded cohort: the patients from `first` on who share its dose, to `most`."""
    size = 0
    while size < most and first + size < end and doses[lane, first + size] == doses[lane, first]:
        size += 1
    return size


@inlined
def summarise(responses: Floats, lane: int, first: int, size: int) -> tuple[float, float]:
    """The mean and the scatter of `size` responses in a row of `responses`."""
    total = scatter = 0.0
    for patient in _places(first, size):
        total += responses[lane, patient]
    mean = total / size
    for patient in _places(first, size):
        scatter += (responses[lane, patient] - mean) ** 2
    return mean, scatter


@in_place
def record_cohorts(
    packed: Records[Rules], cohorts: Records[Cohort], doses: Floats, responses: Floats
) -> None:
    """Log each cohort's dose, and sum up its responses."""
    rules = packed[0]
    for lane in range(len(cohorts)):
        cohort, dlts = cohorts[lane], 0
        first, size = cohort.first, cohort.patients
        for patient in _places(first, size):
            doses[lane, patient] = cohort.dose
            dlts += is_dlt(rules, responses[lane, patient])
        cohort.dlts = dlts
        cohort.mean_response, cohort.scatter = summarise(responses, lane, first, size)


@in_place
def make_binary(packed: Records[Rules], cohorts: Records[Cohort], responses: Floats) -> None:
    """Keep of each cohort's toxicities only whether they were DLTs."""
    for lane in range(len(cohorts)):
        cohort = cohorts[lane]
        for patient in _places(cohort.first, cohort.patients):
            responses[lane, patient] = responses[lane, patient] >= packed[0].latent_threshold
