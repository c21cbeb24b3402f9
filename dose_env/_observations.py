"""Observations: a trial's state as a flat vector of named numbers of order one."""

import math

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dose_env._cohorts import summarise
from dose_env._jit import in_place, inlined
from dose_env._rules import clip, is_dlt
from dose_env._settings import check_choice
from dose_env._special import asinh
from dose_env._states import States
from dose_env._task import Design
from dose_env._types import Floats, Record, Records

LIMIT = 10.0

TRIAL_FEATURES = (
    "n",
    "dlts",
    "last_dose",
    "admissible_low",
    "admissible_high",
    "mtd_alpha_quantile",
    "mtd_median",
    "mtd_spread",
    "median_above_low",
    "median_above_high",
    "pace",
)
COHORT_FEATURES = "treated", "dose", "response_mean", "response_sd", "dlt_share"

_TRIAL_WIDTH, _COHORT_WIDTH = len(TRIAL_FEATURES), len(COHORT_FEATURES)
_FIRST_DISTANCE = TRIAL_FEATURES.index("mtd_spread")
_DISTANCES = _TRIAL_WIDTH - _FIRST_DISTANCE


class Observer:
    def __init__(self, mode: str, design: Design, lanes: int) -> None:
        self.mode = check_choice("observation", mode, ("belief", "history"))
        self.names = TRIAL_FEATURES + design.prior.feature_names
        self._belief_width = len(self.names)
        if mode == "history":
            cohorts = range(1, design.protocol.cohorts + 1)
            self.names += tuple(f"cohort{k}_{name}" for k in cohorts for name in COHORT_FEATURES)
        self.space = spaces.Box(-LIMIT, LIMIT, (len(self.names),), np.float32)
        self._shape = lanes, len(self.names)
        self._distances = np.empty(lanes * _DISTANCES)

    def __call__(self, states: States) -> NDArray[np.float32]:
        """A new array of shape (lanes, features)."""
        rules, records, beliefs = states.design.rules, states.records, states.beliefs
        out = np.zeros(self._shape, np.float32)
        _observe_belief(rules, records, beliefs.quantile, beliefs.describe(), self._distances, out)
        if self.mode == "history":
            _observe_history(
                rules, records, states.doses, states.responses, self._belief_width, out
            )
        return out


@inlined
def _position(rules: Record, dose: float) -> float:
    return (dose - rules.min_dose) * (1 / rules.dose_range)


@in_place
def _observe_belief(
    packed: Records,
    states: Records,
    quantiles: Floats,
    description: Floats,
    distances: Floats,
    out: NDArray,
) -> None:
    rules = packed[0]
    percent = 100 / rules.dose_range
    for lane in range(len(states)):
        state, quantile, median = states[lane], quantiles[lane], description[0, lane]
        out[lane, 0] = min(state.n / rules.patients, 1.0)
        out[lane, 1] = min(state.dlts / (rules.max_dlts + 1), 1.0)
        out[lane, 2] = _position(rules, state.last_dose)
        out[lane, 3] = _position(rules, state.low)
        out[lane, 4] = _position(rules, state.high)
        out[lane, 5] = _position(rules, quantile)
        out[lane, 6] = _position(rules, median)
        first = lane * _DISTANCES
        reach = max((rules.patients - state.n) / rules.cohort_size, 1.0) * rules.max_step
        distances[first] = (median - quantile) * percent
        distances[first + 1] = (median - state.low) * percent
        distances[first + 2] = (median - state.high) * percent
        distances[first + 3] = 10 * (median - state.last_dose) / reach

    # Good dosing turns on the last percent or two below the MTD, where asinh keeps the detail.
    # This loop stands alone so that it vectorises.
    for index in range(len(distances)):
        distances[index] = clip(asinh(distances[index]) * (1 / 3), -LIMIT, LIMIT)

    for lane in range(len(states)):
        for k in range(_DISTANCES):
            out[lane, _FIRST_DISTANCE + k] = distances[lane * _DISTANCES + k]
        for k in range(1, len(description)):
            out[lane, _TRIAL_WIDTH + k - 1] = clip(description[k, lane], -LIMIT, LIMIT)


@in_place
def _observe_history(
    packed: Records, states: Records, doses: Floats, responses: Floats, column: int, out: NDArray
) -> None:
    """Patients are grouped by their position, so a history with uneven cohorts fits too."""
    rules = packed[0]
    for lane in range(len(states)):
        n, k = min(states[lane].n, rules.patients), column
        for first in range(0, n, rules.cohort_size):
            size, dlts = min(rules.cohort_size, n - first), 0
            for patient in range(first, first + size):
                dlts += is_dlt(rules, responses[lane, patient])
            mean, scatter = summarise(responses, lane, first, size)
            out[lane, k] = 1
            out[lane, k + 1] = _position(rules, summarise(doses, lane, first, size)[0])
            out[lane, k + 2] = clip(mean / rules.threshold, -LIMIT, LIMIT)
            out[lane, k + 3] = min(10 * math.sqrt(scatter / size) / rules.threshold, LIMIT)
            out[lane, k + 4] = dlts / size
            k += _COHORT_WIDTH
