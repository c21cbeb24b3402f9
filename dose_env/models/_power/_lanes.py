"""Kernels over lanes of beliefs. A lane keeps its data, and finds its nodes when asked."""

from typing import Any

import numpy as np

from dose_env.models._power._exponent import find_nodes
from dose_env.models._power._nodes import COUNT, LOG_SPAN, MEAN, SCATTER, Power, Workspace
from dose_env.models._power._queries import (
    dlt_probability,
    expected_error,
    log_span,
    mtd_cdf,
    summarise_posterior,
)
from dose_env.support import Bools, Floats, Ints, Records, inlined, kernel
from dose_env.trial import Cohort


@inlined
def write_cohort(
    power: Power, data: Floats, column: int, dose: float, size: int, mean: float, scatter: float
) -> None:
    data[LOG_SPAN, column], data[COUNT, column] = log_span(power, dose), size
    data[MEAN, column] = mean / power.response_unit
    data[SCATTER, column] = scatter / power.response_unit**2


@kernel
def update_lanes(
    powers: Records[Power],
    cohorts: Records[Cohort],
    data: Floats,
    known: Ints,
    quantiles: Floats,
    descriptions: Floats,
    *arrays: Any,
) -> None:
    """The workspace comes in pieces, because numba is slow to take a named tuple from Python."""
    power, work, summary = powers[0], Workspace(*arrays), np.empty(1 + len(descriptions))
    for lane, cohort in enumerate(cohorts):
        if cohort.patients:
            seen = cohort.dose, cohort.patients, cohort.mean_response, cohort.scatter
            write_cohort(power, data[lane], known[lane], *seen)
            known[lane] += 1
            nodes = find_nodes(power, data[lane], known[lane], work)
            summarise_posterior(power, data[lane], known[lane], nodes, summary)
            quantiles[lane] = summary[0]
            for row in range(len(descriptions)):
                descriptions[row, lane] = summary[1 + row]


@kernel
def risks_of_lanes(
    powers: Records[Power], cohorts: Records[Cohort], data: Floats, known: Ints, work: Workspace
) -> Floats:
    power, risks = powers[0], np.zeros((len(cohorts), 2))
    for lane, cohort in enumerate(cohorts):
        if cohort.patients:
            nodes = find_nodes(power, data[lane], known[lane], work)
            risks[lane, 0] = dlt_probability(power, nodes, cohort.dose)
            risks[lane, 1] = mtd_cdf(power, nodes, cohort.dose)
    return risks


@kernel
def errors_of_lanes(
    powers: Records[Power], doses: Floats, wanted: Bools, data: Floats, known: Ints, work: Workspace
) -> Floats:
    errors = np.zeros(len(doses))
    for lane in range(len(doses)):
        if wanted[lane]:
            nodes = find_nodes(powers[0], data[lane], known[lane], work)
            errors[lane] = expected_error(powers[0], nodes, doses[lane])
    return errors
