"""The kernels that open a trial, and that begin and end each of its steps."""

import numpy as np

from dose_env.engine._scores import Score, add_to_score, clear_score, close_score
from dose_env.engine._status import Status, add_to_status, choose, open_status, stop_treatment
from dose_env.support import (
    BELIEF,
    DECISIONS,
    PATIENTS,
    Bools,
    Floats,
    Ints,
    Records,
    fill_normal,
    in_place,
    kernel,
    subkey,
)
from dose_env.trial import (
    STOP,
    Cohort,
    Rules,
    admit,
    admit_choice,
    cohort_cost,
    cohort_size,
    dose_tolerance,
    is_infeasible,
    overdosed,
)


@in_place
def open_lanes(
    packed: Records[Rules],
    lanes: Ints,
    seeds: Ints,
    statuses: Records[Status],
    scores: Records[Score],
    noise: Floats,
) -> None:
    """Empty the trials in `lanes`, line up their patients, and turn `seeds` into their beliefs'."""
    rules = packed[0]
    for index, lane in enumerate(lanes):
        status = statuses[lane]
        open_status(rules, status)
        status.key = subkey(seeds[index], DECISIONS)
        clear_score(scores[lane])
        fill_normal(subkey(seeds[index], PATIENTS), noise[lane])
        seeds[index] = subkey(status.key, BELIEF)


@in_place
def assign(
    packed: Records[Rules],
    statuses: Records[Status],
    quantiles: Floats,
    requests: Floats,
    cohorts: Records[Cohort],
) -> None:
    """Give each lane's next cohort its patients, and the dose that the protocol admits.

    A lane that is done, stops or chooses treats nobody.
    """
    rules = packed[0]
    for lane in range(len(statuses)):
        status, cohort, request = statuses[lane], cohorts[lane], requests[lane]
        cohort.first = status.n
        stops = rules.chooses and request == STOP and status.n > 0
        if status.done or status.choosing or stops:
            cohort.dose, cohort.patients, cohort.infeasible = status.last_dose, 0, False
            cohort.estimate = admit_choice(rules, request)
        else:
            cohort.dose = cohort.estimate = admit(rules, request, status.low, status.high)
            cohort.patients = cohort_size(rules, status.n)
            cohort.infeasible = is_infeasible(rules, status.n, cohort.dose, quantiles[lane])
        # Where both are STOP the difference is NaN, which is above nothing.
        cohort.overruled = abs(cohort.estimate - request) > dose_tolerance(rules)


@in_place
def conclude(
    packed: Records[Rules],
    cohorts: Records[Cohort],
    quantiles: Floats,
    mtds: Floats,
    limits: Floats,
    right: Bools,
    statuses: Records[Status],
    scores: Records[Score],
    costs: Floats,
) -> None:
    """Add each step to its trial's totals and score, and settle what may come next.

    A dose above its lane's entry in `limits` is an overdose. `right` says whether the step's
    estimate is a right choice.
    """
    rules = packed[0]
    for lane in range(len(statuses)):
        status, cohort, score = statuses[lane], cohorts[lane], scores[lane]
        if status.done:
            cohort.final, cohort.overdosed, costs[lane] = False, 0, 0.0
            continue
        if cohort.patients:
            add_to_status(rules, status, cohort, quantiles[lane])
        elif status.choosing:
            choose(rules, status, cohort.estimate)
        else:
            stop_treatment(rules, status)

        cohort.final = status.done
        cohort.overdosed = overdosed(cohort.patients, cohort.dose, limits[lane])
        cost = cohort_cost(rules, cohort.dlts, cohort.overdosed)
        if status.done:
            cost += close_score(rules, status, mtds[lane], right[lane], score)
        add_to_score(cohort, 0.0 if np.isnan(mtds[lane]) else cost, score)
        costs[lane] = cost


@kernel
def expected_costs(
    packed: Records[Rules], cohorts: Records[Cohort], risks: Floats, errors: Floats
) -> Floats:
    rules, costs = packed[0], np.empty(len(cohorts))
    for lane in range(len(cohorts)):
        per_patient = cohort_cost(rules, risks[lane, 0], risks[lane, 1])
        costs[lane] = cohorts[lane].patients * per_patient + rules.error_weight * errors[lane]
    return costs
