"""Simulated continuations of a trial under EWOC, vectorised across paths."""

import numpy as np

from dose_env.engine import (
    Trials,
    TrialState,
    batch_of,
    design_of,
    ewoc_doses,
    policy_key,
    status_of,
)
from dose_env.models import Line, Lines, OnePLDBelief, alpha_quantile, updated
from dose_env.support import (
    BELIEF,
    PATIENTS,
    TRUTH,
    Floats,
    Records,
    borrowing,
    fill_normal,
    kernel,
    spawn,
    subkey,
)
from dose_env.trial import (
    STOP,
    Curves,
    Rules,
    cohort_size,
    ewoc_dose,
    is_dlt,
    is_over,
    realized_cohort_cost,
    realized_final_cost,
)

# Paths run in blocks, so that memory does not grow with their number.
_BLOCK_PATIENTS = 2**16


def mean_losses(state: TrialState, doses: Floats, paths: int) -> Floats:
    """The mean remaining loss after each of `doses`, over paths that all of them share."""
    belief, patients = state.belief, max(state.protocol.patients - state.n, 0)
    decision = policy_key(status_of(state)[0])
    block = max(_BLOCK_PATIENTS // max(patients, 1), 1)
    plain = state.protocol.dose_levels is None and state.protocol.estimate == "last_dose"
    compiled = type(belief) is OnePLDBelief and plain
    totals = np.zeros(len(doses))
    for first in range(0, paths, block):
        size, key = min(block, paths - first), subkey(decision, first)
        truths = belief.sample(size, np.random.default_rng(subkey(key, TRUTH)))
        noise = np.empty((patients, size))
        fill_normal(subkey(key, PATIENTS), noise.reshape(-1))
        if compiled:
            totals += one_pld_losses(state, doses, truths, noise)
        else:
            totals += engine_losses(state, doses, truths, noise, subkey(key, BELIEF))
    return totals / paths


def engine_losses(
    state: TrialState, doses: Floats, truths: Curves, noise: Floats, key: int
) -> Floats:
    """Each dose's total loss over the paths, for any model. `noise` is (patients left, paths)."""
    paths, belief = len(truths), state.belief.for_rollout()
    patients = np.zeros((paths, state.n + len(noise)))
    patients[:, state.n :] = noise.T
    totals = np.empty(len(doses))
    for index, dose in enumerate(doses):
        batch = batch_of(state, paths, belief)
        batch.beliefs.restart(np.arange(paths), spawn(key, paths))
        if dose != STOP:  # a dose has a Q value even if it is not admissible
            batch.statuses["low"] = batch.statuses["high"] = dose
        trials = Trials(batch, truths, patients)
        trials.requests[:] = dose
        trials.step()
        totals[index] = trials.run(ewoc_doses).scores["loss"].sum()
    return totals


def one_pld_losses(state: TrialState, doses: Floats, truths: Curves, noise: Floats) -> Floats:
    """`engine_losses` for 1PLD: the same rules, laid out so that the processor's vectors fill."""
    belief = state.belief
    assert isinstance(belief, OnePLDBelief)
    assert isinstance(truths, Lines)
    start = state.n, state.dlts, belief.slope_mean, belief.slope_precision
    return _run_lines(
        design_of(state).rules, belief.lines, *start, doses, truths.slope, truths.mtd, noise
    )


@kernel
def _run_lines(
    packed: Records[Rules],
    lines: Records[Line],
    n: int,
    dlts: int,
    mean: float,
    precision: float,
    doses: Floats,
    slopes: Floats,
    mtds: Floats,
    noise: Floats,
) -> Floats:
    rules, line, paths = packed[0], lines[0], len(slopes)
    totals = np.empty(len(doses))
    dose, losses, means = np.empty(paths), np.empty(paths), np.empty(paths)
    precisions, responses = np.empty(paths), np.empty(paths)
    counts, new_dlts = np.empty(paths, np.int64), np.empty(paths, np.int64)
    for index, first_dose in enumerate(doses):
        dose[:], losses[:], means[:], precisions[:], counts[:] = (
            first_dose,
            0,
            mean,
            precision,
            dlts,
        )
        for treated in range(n, rules.patients, rules.cohort_size):
            size = cohort_size(rules, treated)
            cohort_noise = noise[treated - n : treated - n + size]
            _treat(rules, line, dose, slopes, cohort_noise, responses, new_dlts)
            _charge(rules, treated, size, dose, mtds, new_dlts, counts, losses)
            if treated + size < rules.patients:
                _advance(
                    rules, line, treated + size, size, responses, counts, means, precisions, dose
                )
        for path in range(paths):
            losses[path] += realized_final_cost(rules, dose[path], mtds[path])
        totals[index] = losses.sum()
    return totals


@borrowing
def _treat(
    rules: Rules,
    line: Line,
    dose: Floats,
    slopes: Floats,
    noise: Floats,
    totals: Floats,
    dlts: np.ndarray,
) -> None:
    totals[:], dlts[:] = 0.0, 0
    for patient in range(len(noise)):
        for path in range(len(dose)):
            mean = slopes[path] * (dose[path] - line.min_dose)
            response = mean + line.sigma * noise[patient, path]
            totals[path] += response
            dlts[path] += is_dlt(rules, response)


@borrowing
def _charge(
    rules: Rules,
    n: int,
    size: int,
    dose: Floats,
    mtds: Floats,
    new_dlts: np.ndarray,
    dlts: np.ndarray,
    losses: Floats,
) -> None:
    """A path that has stopped is still computed, to keep the loop branch-free, but is free."""
    for path in range(len(dose)):
        cost = realized_cohort_cost(rules, new_dlts[path], size, dose[path], mtds[path])
        losses[path] += 0.0 if is_over(rules, n, dlts[path]) else cost
        dlts[path] += new_dlts[path]


@borrowing
def _advance(
    rules: Rules,
    line: Line,
    n: int,
    size: int,
    totals: Floats,
    dlts: np.ndarray,
    means: Floats,
    precisions: Floats,
    dose: Floats,
) -> None:
    for path in range(len(dose)):
        given, response = dose[path], totals[path] * (1 / size)
        mean, precision = updated(line, means[path], precisions[path], given, size, response)
        proposal = ewoc_dose(rules, given, alpha_quantile(line, mean, precision))
        means[path], precisions[path] = mean, precision
        dose[path] = given if is_over(rules, n, dlts[path]) else proposal
