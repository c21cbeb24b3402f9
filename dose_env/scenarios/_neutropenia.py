"""A drug like docetaxel, whose response is the lowest neutrophil count after one dose.

It is a simulator, and no validated model. `_neutropenia_equations.py` makes the table.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dose_env.models import Belief
from dose_env.scenarios._base import BaseScenario, Sampler, find_mtd, for_each
from dose_env.support import (
    Floats,
    Ints,
    Positive,
    Records,
    in_place,
    inlined,
    kernel,
    read_versioned,
    uniform,
)
from dose_env.trial import Cohort, CompiledCurves, Curves, ResponseScale, TrialProtocol, scale_of

TABLE_FILE, TABLE_VERSION = Path(__file__).with_name("neutropenia.json"), 1

POTENCIES = 0.5, 2.0

# A baseline may be out by this factor. Past it, the counts are taken to be in other units.
_LEEWAY = 1.25


class _Table(NamedTuple):
    doses: Floats  # of docetaxel, in mg/m²
    z: Floats  # evenly spaced
    log_nadirs: Floats  # of 10⁹ cells/L, with a row for each dose


@cache
def _table() -> _Table:
    stored = read_versioned(TABLE_FILE, TABLE_VERSION)
    return _Table(*(np.array(stored[name], np.float64) for name in _Table._fields))


class Neutropenia(BaseScenario):
    """The measured nadir, in 10⁹ cells/L, after a dose in mg/m².

    A drug of `potency` p is docetaxel at p times the dose. By default each trial draws its own,
    log-uniform from 0.5 to 2.
    """

    name: ClassVar[str] = "neutropenia"

    potency: Positive | None = None

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        potencies = (self.potency, self.potency) if self.potency else POTENCIES
        _check_protocol(protocol, potencies[1])
        toxicity = partial(_toxicities, scale_of(protocol))
        mtd = find_mtd(toxicity, protocol, within=(0.0, _table().doses[-1]))
        below, above = toxicity(np.full(2, mtd), np.array([-1.0, 1.0]))
        return partial(_draw, protocol, potencies, mtd, (above - below) / 2)


def _check_protocol(protocol: TrialProtocol, potency: float) -> None:
    table = _table()
    if potency * protocol.max_dose > table.doses[-1]:
        raise ValueError(
            f"the neutropenia scenario reaches {table.doses[-1]:g} mg/m² of docetaxel, but "
            f"max_dose={protocol.max_dose:g} at a potency of {potency:g} is "
            f"{potency * protocol.max_dose:g}"
        )
    if protocol.risk_quantile > table.z[-1] - 1:
        raise ValueError("the neutropenia scenario needs a target_risk of 0.00004 or more")

    doses, z = np.array([[0, 0], [potency * protocol.min_dose, 0], [0, protocol.risk_quantile]]).T
    untreated, at_min_dose, frail = _nadirs(doses, z)
    if not at_min_dose / _LEEWAY <= protocol.baseline <= untreated * _LEEWAY:
        raise ValueError(
            f"the neutropenia scenario's response is a count that falls from {untreated:.3g} × "
            f"10⁹/L, but the protocol's baseline is {protocol.baseline:g}. Give baseline="
            f"{untreated:.3g} and a threshold such as 0.5, as DoseFinding-Neutropenia-v0 does"
        )
    limit = min(frail, protocol.baseline)
    if not 0 < protocol.threshold < limit:
        raise ValueError(
            f"the neutropenia scenario needs a threshold above 0 and below {limit:.3g}, got "
            f"{protocol.threshold:g}: counts fall with the dose, and with no drug at all the risk "
            f"must be under target_risk"
        )


def _draw(
    protocol: TrialProtocol, potencies: tuple[float, float], mtd: float, sigma: float, keys: Ints
) -> Curves:
    """`mtd` is docetaxel's."""
    drawn = _log_uniform(keys, *potencies)
    mtds = np.clip(mtd / drawn, protocol.min_dose, protocol.max_dose)
    return _Drugs(mtds, np.full(len(keys), sigma), drawn, scale_of(protocol))


@dataclass(frozen=True, eq=False)
class _Drugs(CompiledCurves):
    """`mean` is the median patient's, and `sigma` the spread at the MTD."""

    potency: Floats
    scale: ResponseScale

    def mean(self, dose: Any) -> Floats:
        return self.toxicity_at(dose, 0.0)

    def toxicity_at(self, dose: Any, z: Any) -> Floats:
        return _toxicities(self.scale, self.potency * dose, for_each(self, z))

    def treat_in_kernel(self, cohorts: Records[Cohort], noise: Floats, responses: Floats) -> None:
        baseline, log = float(self.scale.baseline), self.scale.log
        _treat(*_table(), baseline, log, self.potency, cohorts, noise, responses)


def _toxicities(scale: ResponseScale, doses: Floats, z: Floats) -> Floats:
    return scale.toxicity(_nadirs(doses, z))


def _nadirs(doses: Floats, z: Floats) -> Floats:
    pairs = np.array(np.broadcast_arrays(doses, z), np.float64)
    return np.exp(_look_up(*_table(), *pairs.reshape(2, -1))).reshape(pairs.shape[1:])


@kernel
def _log_uniform(keys: Ints, low: float, high: float) -> Floats:
    values, span = np.empty(len(keys)), math.log(high / low)
    for lane, key in enumerate(keys):
        values[lane] = low * math.exp(span * uniform(key, 0))
    return values


@inlined
def _row_of(doses: Floats, dose: float) -> tuple[int, float]:
    """The row at or under `dose`, and the share of the way to the next. Rows lie at squares."""
    last = len(doses) - 1
    row = max(min(int(last * math.sqrt(dose / doses[last])), last - 1), 0)
    return row, (dose - doses[row]) / (doses[row + 1] - doses[row])


@inlined
def _log_nadir(nodes: Floats, log_nadirs: Floats, row: int, share: float, z: float) -> float:
    """Bilinear. A patient beyond the last node, one in two million, counts as on it."""
    last = len(nodes) - 1
    place = min(max((z - nodes[0]) * (last / (nodes[last] - nodes[0])), 0.0), last)
    column = max(min(int(place), last - 1), 0)
    left = log_nadirs[row, column] * (1 - share) + log_nadirs[row + 1, column] * share
    right = log_nadirs[row, column + 1] * (1 - share) + log_nadirs[row + 1, column + 1] * share
    return left + (place - column) * (right - left)


@kernel
def _look_up(rows: Floats, nodes: Floats, log_nadirs: Floats, doses: Floats, z: Floats) -> Floats:
    values = np.empty(len(doses))
    for index in range(len(doses)):
        row, share = _row_of(rows, doses[index])
        values[index] = _log_nadir(nodes, log_nadirs, row, share, z[index])
    return values


@in_place
def _treat(
    rows: Floats,
    nodes: Floats,
    log_nadirs: Floats,
    baseline: float,
    log: bool,
    potencies: Floats,
    cohorts: Records[Cohort],
    noise: Floats,
    responses: Floats,
) -> None:
    """`toxicity_at` for each cohort's patients, with the scale's sum done in the same pass."""
    log_baseline = math.log(baseline)
    for lane, cohort in enumerate(cohorts):
        row, share = _row_of(rows, potencies[lane] * cohort.dose)
        for patient in range(cohort.first, cohort.first + cohort.patients):
            value = _log_nadir(nodes, log_nadirs, row, share, noise[lane, patient])
            responses[lane, patient] = log_baseline - value if log else baseline - math.exp(value)
