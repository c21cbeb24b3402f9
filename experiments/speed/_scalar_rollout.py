"""The yardstick for planners: the paper's 1PLD rollout as a plain scalar compiled loop.

It is written straight from the paper, for its default protocol, and on purpose shares no code
with the engine.
"""

import math

import numpy as np

from dose_env.support import kernel

MIN_DOSE, MAX_DOSE, MARGIN, CAP, THRESHOLD, SIGMA = 5.0, 80.0, 7.5e-7, 3.5, 3.0, 0.1
PATIENTS, COHORT, MAX_DLTS = 45, 3, 4
MEAN_AT_MTD, ALPHA_SCORE = THRESHOLD - SIGMA * 1.2815515655446004, 1.6448536269514722


@kernel
def scalar_rollout_trial(slope: float, paths: int, rng: np.random.Generator) -> float:
    """The loss of one trial on the line with this slope."""
    state = 0, 0, 0.04 / 0.02**2, 1 / 0.02**2
    noise, dose, loss = rng.standard_normal(PATIENTS), 6.0, 0.0
    while True:
        state, cost = _treat(state, dose, slope, noise)
        loss += cost
        if _is_over(state):
            return loss + abs(dose / _mtd(slope) - 1)
        dose = _plan(state, dose, paths, rng)


@kernel
def _plan(state: tuple, last_dose: float, paths: int, rng: np.random.Generator) -> float:
    n, _, weighted, precision = state
    ewoc = _ewoc(state, last_dose)
    if ewoc == last_dose:
        return last_dose
    doses = last_dose + np.array([1.0, 0.0, 0.25, 0.5, 0.75]) * (ewoc - last_dose)
    losses, noise = np.zeros(len(doses)), np.empty(PATIENTS)
    for _ in range(paths):
        slope = weighted / precision + rng.standard_normal() / math.sqrt(precision)
        for patient in range(n, PATIENTS):
            noise[patient] = rng.standard_normal()
        for candidate in range(len(doses)):
            path, dose = state, doses[candidate]
            while True:
                path, cost = _treat(path, dose, slope, noise)
                losses[candidate] += cost
                if _is_over(path):
                    break
                dose = _ewoc(path, dose)
            losses[candidate] += abs(dose / _mtd(slope) - 1)
    return doses[losses.argmin()]


@kernel
def _treat(state: tuple, dose: float, slope: float, noise: np.ndarray) -> tuple[tuple, float]:
    n, dlts, weighted, precision = state
    span, harmed = dose - MIN_DOSE, COHORT * (dose > _mtd(slope))
    for patient in range(n, n + COHORT):
        response = slope * span + SIGMA * noise[patient]
        weighted += span * response / SIGMA**2
        dlts += response >= THRESHOLD
        harmed += response >= THRESHOLD
    precision += COHORT * span**2 / SIGMA**2
    return (n + COHORT, dlts, weighted, precision), harmed / PATIENTS


@kernel
def _ewoc(state: tuple, last_dose: float) -> float:
    _, _, weighted, precision = state
    quantile = _mtd(weighted / precision + ALPHA_SCORE / math.sqrt(precision))
    return max(last_dose, min(quantile - MARGIN, last_dose + CAP))


@kernel
def _mtd(slope: float) -> float:
    steep = slope > MEAN_AT_MTD / (MAX_DOSE - MIN_DOSE)
    return MIN_DOSE + MEAN_AT_MTD / slope if steep else MAX_DOSE


@kernel
def _is_over(state: tuple) -> bool:
    return state[0] >= PATIENTS or state[1] > MAX_DLTS
