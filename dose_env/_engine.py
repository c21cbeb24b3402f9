"""The trial engine: a batch of trials that advance one cohort at a time.

The single env, the vector env, `evaluate` and the rollouts are all shells around `Trials`.
"""

from typing import Self

import numpy as np

from dose_env._cohorts import COHORT, summarise
from dose_env._curves import Curves
from dose_env._jit import in_place, kernel
from dose_env._rules import (
    admit,
    cohort_cost,
    cohort_size,
    dose_tolerance,
    is_dlt,
    is_infeasible,
    realized_cohort_cost,
    realized_final_cost,
    relative_error,
)
from dose_env._states import STATE, States, settle
from dose_env._streams import BELIEF, DECISIONS, PATIENTS, TRUTH, fill_normal, subkey, subkeys
from dose_env._task import Task
from dose_env._types import Floats, Ints, Records

# How a trial went. It depends on the truth, so it is kept apart from the trial's state.
SCORE = np.dtype(
    [
        ("loss", "f8"),
        ("npd", "i8"),
        ("npo", "i8"),
        ("btm", "f8"),
        ("rae", "f8"),
        ("patients", "i8"),
        ("stop_reason", "i1"),  # an index into STOP_REASONS
        ("true_mtd", "f8"),
        ("overruled", "i8"),  # these two count cohorts
        ("infeasible", "i8"),
    ],
    align=True,
)
SCORE_FIELDS: tuple[str, ...] = SCORE.names or ()
OUTCOMES = SCORE_FIELDS[:-2]
_NEED_THE_MTD = "npo", "btm", "rae", "true_mtd"
STOP_REASONS = "completed", "dlt_limit"


class Trials:
    """Trials in lanes: their states, their hidden truths and patients, and their scores.

    Attributes:
        noise: Shape (lanes, patients): each patient's standard normal deviation from the mean.
        requests: The dose that each lane asks for. Write them here, then call `step`.
        cohorts: The `COHORT` that each lane treated in the last step.
        costs: What that step added to each lane's loss.
        scores: Each lane's `SCORE`, which is complete once its trial is done.
        mtd_known: If not, the loss is the belief's expected one.
        outcomes: The fields of a score that `info` reports at the end.
    """

    def __init__(self, states: States, truths: Curves, noise: Floats) -> None:
        self.states = states
        self.truths = truths._copy()
        self.noise = noise
        self.scores = np.zeros(len(states), SCORE)
        self.cohorts = np.zeros(len(states), COHORT)
        self.costs = np.zeros(len(states))
        self.requests = np.zeros(len(states))
        self.mtd_known = not np.isnan(truths.mtd).any()
        unknown = () if self.mtd_known else _NEED_THE_MTD
        self.outcomes = tuple(name for name in OUTCOMES if name not in unknown)
        self._rules = states.design.rules

    @classmethod
    def start(cls, task: Task, seeds: Ints) -> Self:
        """A new trial of `task` for each seed."""
        design, lanes = task.design, len(seeds)
        doses, responses, noise = np.zeros((3, lanes, design.protocol.patients))
        beliefs = design.prior._batch(lanes)
        states = States(design, np.zeros(lanes, STATE), beliefs, doses, responses)
        trials = cls(states, task.draw_truths(subkeys(seeds, TRUTH)), noise)
        trials._open(np.arange(lanes), seeds)
        return trials

    def restart(self, task: Task, lanes: Ints, seeds: Ints) -> None:
        """Start a new trial in each of `lanes`."""
        self.truths._put(lanes, task.draw_truths(subkeys(seeds, TRUTH)))
        self._open(lanes, seeds)

    def step(self, *, expected: bool = False) -> Floats:
        """Treat a cohort in each trial that goes on, as near its requested dose as is admissible.

        Returns what the step cost each lane, in an array that the next step may reuse: the
        realized cost, or the belief's expectation of it. No state changes before the belief is
        updated, so an error from a user's curve or model leaves the trials as they were.
        """
        rules, states, cohorts, truths = self._rules, self.states, self.cohorts, self.truths
        beliefs, records, scores = states.beliefs, states.records, self.scores

        _assign(rules, records, beliefs.quantile, self.requests, cohorts)
        truths._respond(cohorts, self.noise, states.responses)
        _record(rules, cohorts, states.doses, states.responses)
        risks = beliefs.risks(cohorts) if expected or not self.mtd_known else None
        beliefs.update(cohorts, states.responses)
        _conclude(rules, cohorts, beliefs.quantile, truths.mtd, records, scores, self.costs)
        if risks is None:
            return self.costs

        ended = records["done"] & (cohorts["size"] > 0)
        errors = beliefs.expected_errors(cohorts["dose"].copy(), ended)
        costs = _expected_costs(rules, cohorts, risks, errors)
        if not self.mtd_known:
            scores["loss"] += costs
        return costs

    def results(self) -> dict[str, np.ndarray]:
        """A column for each field of the scores. Those that need an unknown MTD are NaN."""
        unknown = set(OUTCOMES) - set(self.outcomes)
        return {
            name: np.full(len(self.scores), np.nan) if name in unknown else self.scores[name]
            for name in SCORE_FIELDS
        }

    def _open(self, lanes: Ints, seeds: Ints) -> None:
        keys = seeds.copy()
        _open(self._rules, lanes, keys, self.states.records, self.scores, self.noise)
        self.states.beliefs.restart(lanes, keys)


@in_place
def _open(
    packed: Records, lanes: Ints, seeds: Ints, states: Records, scores: Records, noise: Floats
) -> None:
    """Empty the trials in `lanes`, line up their patients, and turn `seeds` into their beliefs'."""
    rules = packed[0]
    for index, lane in enumerate(lanes):
        state, score = states[lane], scores[lane]
        state.n = state.dlts = score.npo = score.overruled = score.infeasible = 0
        state.last_dose, score.loss = rules.start_dose, 0.0
        state.key = subkey(seeds[index], DECISIONS)
        settle(rules, state, np.inf)
        fill_normal(subkey(seeds[index], PATIENTS), noise[lane])
        seeds[index] = subkey(state.key, BELIEF)


@in_place
def _assign(
    packed: Records,
    states: Records,
    quantiles: Floats,
    requests: Floats,
    cohorts: Records,
) -> None:
    rules = packed[0]
    for lane in range(len(states)):
        state, cohort, request = states[lane], cohorts[lane], requests[lane]
        dose = state.last_dose if state.done else admit(rules, request, state.low, state.high)
        cohort.dose = dose
        cohort.first = state.n
        cohort["size"] = 0 if state.done else cohort_size(rules, state.n)
        cohort.overruled = abs(dose - request) > dose_tolerance(rules)
        cohort.infeasible = is_infeasible(state.n, dose, quantiles[lane])


@in_place
def _record(packed: Records, cohorts: Records, doses: Floats, responses: Floats) -> None:
    rules = packed[0]
    for lane in range(len(cohorts)):
        cohort, dlts = cohorts[lane], 0
        first, size = cohort.first, cohort["size"]
        for patient in range(first, first + size):
            doses[lane, patient] = cohort.dose
            dlts += is_dlt(rules, responses[lane, patient])
        cohort.dlts = dlts
        cohort["mean"], cohort.scatter = summarise(responses, lane, first, size)


@in_place
def _conclude(
    packed: Records,
    cohorts: Records,
    quantiles: Floats,
    mtds: Floats,
    states: Records,
    scores: Records,
    costs: Floats,
) -> None:
    rules = packed[0]
    for lane in range(len(states)):
        state, score, cohort, mtd = states[lane], scores[lane], cohorts[lane], mtds[lane]
        size, cost = cohort["size"], 0.0
        if size:
            state.n += size
            state.dlts += cohort.dlts
            state.last_dose = cohort.dose
            settle(rules, state, quantiles[lane])

            cost = realized_cohort_cost(rules, cohort.dlts, size, cohort.dose, mtd)
            if state.done:
                cost += realized_final_cost(rules, cohort.dose, mtd)
                score.npd, score.patients, score.true_mtd = state.dlts, state.n, mtd
                score.btm, score.rae = cohort.dose - mtd, relative_error(cohort.dose, mtd)
                score.stop_reason = state.n < rules.patients
            score.loss += 0.0 if np.isnan(mtd) else cost
            score.npo += size * (cohort.dose > mtd)
            score.overruled += cohort.overruled
            score.infeasible += cohort.infeasible
        costs[lane] = cost


@kernel
def _expected_costs(packed: Records, cohorts: Records, risks: Floats, errors: Floats) -> Floats:
    rules, costs = packed[0], np.empty(len(cohorts))
    for lane in range(len(cohorts)):
        per_patient = cohort_cost(rules, risks[lane, 0], risks[lane, 1])
        costs[lane] = cohorts[lane]["size"] * per_patient + rules.error_weight * errors[lane]
    return costs
