"""A batch of 2PLD or 3PND beliefs. A lane keeps its data, and finds its nodes when asked."""

from typing import TYPE_CHECKING

import numpy as np

from dose_env._jit import inlined, kernel
from dose_env._types import Bools, Floats, Ints, Record, Records
from dose_env.models._batch import BeliefBatch
from dose_env.models._power._exponent import find_nodes
from dose_env.models._power._nodes import COUNT, LOG_SPAN, MEAN, SCATTER, Workspace
from dose_env.models._power._queries import (
    dlt_probability,
    expected_error,
    log_span,
    mtd_cdf,
    summarise_posterior,
)

if TYPE_CHECKING:
    from dose_env.models._power._belief import PowerBelief


class PowerBatch(BeliefBatch):
    def __init__(self, start: "PowerBelief", lanes: int) -> None:
        self._start, self._powers, self._work = start, start._powers, start._workspace()
        known = start._data.shape[1]
        self._data = np.zeros((lanes, 4, known + start.protocol.cohorts))
        self._data[:, :, :known] = start._data
        self._cohorts = np.full(lanes, known)
        self._descriptions = np.repeat(start._summary[1:, None], lanes, axis=1)
        self.quantile = np.full(lanes, start._summary[0])

    def __getitem__(self, lane: int) -> "PowerBelief":
        summary = np.append(self.quantile[lane], self._descriptions[:, lane])
        return self._start._with(self._data[lane, :, : self._cohorts[lane]].copy(), summary)

    def restart(self, lanes: Ints, seeds: Ints) -> None:
        self._cohorts[lanes] = self._start._data.shape[1]
        self._descriptions[:, lanes] = self._start._summary[1:, None]
        self.quantile[lanes] = self._start._summary[0]

    def update(self, cohorts: Records, responses: Floats) -> None:
        arrays = self._data, self._cohorts, self.quantile, self._descriptions
        _update(self._powers, cohorts, *arrays, *self._work)

    def risks(self, cohorts: Records) -> Floats:
        return _risks(self._powers, cohorts, self._data, self._cohorts, self._work)

    def expected_errors(self, doses: Floats, wanted: Bools) -> Floats:
        return _errors(self._powers, doses, wanted, self._data, self._cohorts, self._work)

    def describe(self) -> Floats:
        return self._descriptions


@inlined
def write_cohort(
    power: Record, data: Floats, column: int, dose: float, size: int, mean: float, scatter: float
) -> None:
    data[LOG_SPAN, column], data[COUNT, column] = log_span(power, dose), size
    data[MEAN, column] = mean / power.response_unit
    data[SCATTER, column] = scatter / power.response_unit**2


@kernel
def _update(
    powers: Records,
    cohorts: Records,
    data: Floats,
    known: Ints,
    quantiles: Floats,
    descriptions: Floats,
    *arrays: np.ndarray,
) -> None:
    """The workspace comes in pieces, because numba is slow to take a named tuple from Python."""
    power, work, summary = powers[0], Workspace(*arrays), np.empty(1 + len(descriptions))
    for lane, cohort in enumerate(cohorts):
        if cohort["size"]:
            seen = cohort.dose, cohort["size"], cohort["mean"], cohort.scatter
            write_cohort(power, data[lane], known[lane], *seen)
            known[lane] += 1
            nodes = find_nodes(power, data[lane], known[lane], work)
            summarise_posterior(power, data[lane], known[lane], nodes, summary)
            quantiles[lane] = summary[0]
            for row in range(len(descriptions)):
                descriptions[row, lane] = summary[1 + row]


@kernel
def _risks(powers: Records, cohorts: Records, data: Floats, known: Ints, work: Workspace) -> Floats:
    power, risks = powers[0], np.zeros((len(cohorts), 2))
    for lane, cohort in enumerate(cohorts):
        if cohort["size"]:
            nodes = find_nodes(power, data[lane], known[lane], work)
            risks[lane, 0] = dlt_probability(power, nodes, cohort.dose)
            risks[lane, 1] = mtd_cdf(power, nodes, cohort.dose)
    return risks


@kernel
def _errors(
    powers: Records, doses: Floats, wanted: Bools, data: Floats, known: Ints, work: Workspace
) -> Floats:
    errors = np.zeros(len(doses))
    for lane in range(len(doses)):
        if wanted[lane]:
            nodes = find_nodes(powers[0], data[lane], known[lane], work)
            errors[lane] = expected_error(powers[0], nodes, doses[lane])
    return errors
