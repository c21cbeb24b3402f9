"""The trial engine: a batch of trials that advance one cohort at a time.

The single env, the vector env, `evaluate` and the rollouts are all shells around `Trials`.
"""

from typing import Self

import numpy as np

from dose_env._cohorts import COHORT, summarise
from dose_env._curves import Curves
from dose_env._jit import kernel
from dose_env._rules import (
    admit,
    cohort_cost,
    cohort_size,
    dose_tolerance,
    is_dlt,
    is_infeasible,
    realized_cohort_cost,
    realized_final_cost,
)
from dose_env._states import STATE, States, settle
from dose_env._streams import BELIEF, DECISIONS, PATIENTS, TRUTH, fill_normal, subkey
from dose_env._task import Task
from dose_env._types import Floats, Ints, Records

# A trial's running totals. They depend on the truth, so they are kept apart from its state.
SCORE = np.dtype([("loss", "f8"), ("npo", "i8"), ("overruled", "i8"), ("infeasible", "i8")])

STOP_REASONS = "completed", "dlt_limit"


class Trials:
    """Trials in lanes: their states, their hidden truths and patients, and their scores.

    Attributes:
        noise: Shape (lanes, patients): each patient's standard normal deviation from the mean.
        cohorts: The `COHORT` that each lane treated in the last step.
        costs: What that step added to each lane's loss.
    """

    def __init__(self, states: States, truths: Curves, noise: Floats) -> None:
        self.states = states
        self.truths = truths
        self.noise = noise
        self.scores = np.zeros(len(states), SCORE)
        self.cohorts = np.zeros(len(states), COHORT)
        self.costs = np.zeros(len(states))
        self._doses = np.zeros(len(states))
        self._rules = states.design.rules

    @classmethod
    def start(cls, task: Task, seeds: Ints) -> Self:
        """A new trial of `task` for each seed."""
        design, lanes = task.design, len(seeds)
        doses, responses, noise = np.zeros((3, lanes, design.protocol.patients))
        beliefs = design.prior._batch(lanes)
        states = States(design, np.zeros(lanes, STATE), beliefs, doses, responses)
        trials = cls(states, task.draw_truths(_truth_keys(seeds)), noise)
        trials._open(np.arange(lanes), seeds)
        return trials

    def restart(self, task: Task, lanes: Ints, seeds: Ints) -> None:
        """Start a new trial in each of `lanes`."""
        self.truths.put(lanes, task.draw_truths(_truth_keys(seeds)))
        self._open(lanes, seeds)

    def step(self, requests: Floats, *, expected: bool = False) -> Floats:
        """Treat a cohort in each trial that goes on, as near its requested dose as is admissible.

        Returns what the step cost each lane, in an array that the next step may reuse: the
        realized cost, or the belief's expectation of it. No state changes before the belief is
        updated, so an error from a user's curve or model leaves the trials as they were.
        """
        rules, states, cohorts, truths = self._rules, self.states, self.cohorts, self.truths
        beliefs, records = states.beliefs, states.records

        _assign(rules, records, beliefs.quantile, requests, cohorts, self._doses)
        means = truths.mean(self._doses)
        _treat(rules, cohorts, means, truths.sigma, self.noise, states.doses, states.responses)
        risks = beliefs.risks(cohorts) if expected else None
        beliefs.update(cohorts, states.responses)
        _conclude(rules, cohorts, beliefs.quantile, truths.mtd, records, self.scores, self.costs)

        if risks is None:
            return self.costs
        errors = beliefs.expected_errors(self._doses, records["done"] & (cohorts["size"] > 0))
        return _expected_costs(rules, cohorts, risks, errors)

    def outcomes(self, lanes: Ints | slice) -> dict[str, np.ndarray]:
        """The results of the trials in `lanes`. `stop_reason` indexes `STOP_REASONS`."""
        records, mtd = self.states.records, self.truths.mtd[lanes]
        patients, bias = records["n"][lanes], records["last_dose"][lanes] - mtd
        return {
            "loss": self.scores["loss"][lanes],
            "npd": records["dlts"][lanes],
            "npo": self.scores["npo"][lanes],
            "btm": bias,
            "rae": abs(bias) / mtd,
            "patients": patients,
            "stop_reason": (patients < self.states.design.protocol.patients).view(np.int8),
            "true_mtd": mtd,
        }

    def _open(self, lanes: Ints, seeds: Ints) -> None:
        keys = _open(self._rules, lanes, seeds, self.states.records, self.scores, self.noise)
        self.states.beliefs.restart(lanes, keys)


@kernel
def _truth_keys(seeds: Ints) -> Ints:
    return np.array([subkey(seed, TRUTH) for seed in seeds], np.int64)


@kernel
def _open(
    packed: Records, lanes: Ints, seeds: Ints, states: Records, scores: Records, noise: Floats
) -> Ints:
    """Empty the trials in `lanes`, line up their patients, and return seeds for their beliefs."""
    rules, belief_seeds = packed[0], np.empty_like(seeds)
    for index, lane in enumerate(lanes):
        state, score = states[lane], scores[lane]
        state.n = state.dlts = score.npo = score.overruled = score.infeasible = 0
        state.last_dose, score.loss = rules.start_dose, 0.0
        state.key = subkey(seeds[index], DECISIONS)
        settle(rules, state, np.inf)
        fill_normal(subkey(seeds[index], PATIENTS), noise[lane])
        belief_seeds[index] = subkey(state.key, BELIEF)
    return belief_seeds


@kernel
def _assign(
    packed: Records,
    states: Records,
    quantiles: Floats,
    requests: Floats,
    cohorts: Records,
    doses: Floats,
) -> None:
    rules = packed[0]
    for lane in range(len(states)):
        state, cohort, request = states[lane], cohorts[lane], requests[lane]
        dose = state.last_dose if state.done else admit(rules, request, state.low, state.high)
        doses[lane] = cohort.dose = dose
        cohort.first = state.n
        cohort["size"] = 0 if state.done else cohort_size(rules, state.n)
        cohort.overruled = abs(dose - request) > dose_tolerance(rules)
        cohort.infeasible = is_infeasible(state.n, dose, quantiles[lane])


@kernel
def _treat(
    packed: Records,
    cohorts: Records,
    means: Floats,
    sigmas: Floats,
    noise: Floats,
    doses: Floats,
    responses: Floats,
) -> None:
    rules = packed[0]
    for lane in range(len(cohorts)):
        cohort, dlts = cohorts[lane], 0
        first, size = cohort.first, cohort["size"]
        for patient in range(first, first + size):
            response = means[lane] + sigmas[lane] * noise[lane, patient]
            doses[lane, patient], responses[lane, patient] = cohort.dose, response
            dlts += is_dlt(rules, response)
        cohort.dlts = dlts
        cohort["mean"], cohort.scatter = summarise(responses, lane, first, size)


@kernel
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
            score.loss += cost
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
