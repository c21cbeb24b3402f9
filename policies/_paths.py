"""Simulated continuations of a trial under EWOC, vectorised across paths."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from dose_env.engine import TrialBatch, Trials, TrialState, batch_of, ewoc_doses, policy_key
from dose_env.models import OnePLDBatch
from dose_env.policies._line_paths import line_losses, normal_table
from dose_env.support import BELIEF, PATIENTS, TRUTH, Floats, fill_normal, spawn, subkey
from dose_env.trial import STOP, Curves

#: For a lane and some doses, the mean remaining loss after each, over paths that they all share.
Losses: TypeAlias = Callable[[int, Floats], Floats]

# Paths run in blocks, so that memory does not grow with their number.
_BLOCK_PATIENTS = 2**16


def simulator_for(batch: TrialBatch, paths: int) -> Losses:
    protocol, beliefs = batch.protocol, batch.beliefs
    plain = protocol.dose_levels is None and protocol.estimate == "last_dose"
    if not (plain and type(beliefs) is OnePLDBatch):
        return partial(_mean_losses, batch, paths)
    shared = batch.design.rules, beliefs.lines, batch.statuses, beliefs.means, beliefs.precisions
    return partial(line_losses, *shared, normal_table(), paths)


def _mean_losses(batch: TrialBatch, paths: int, lane: int, doses: Floats) -> Floats:
    state, decision = batch[lane], policy_key(batch.statuses[lane])
    patients = max(state.protocol.patients - state.n, 0)
    block, totals = max(_BLOCK_PATIENTS // max(patients, 1), 1), np.zeros(len(doses))
    for first in range(0, paths, block):
        size, key = min(block, paths - first), subkey(decision, first)
        truths = state.belief.sample(size, np.random.default_rng(subkey(key, TRUTH)))
        noise = np.empty((patients, size))
        fill_normal(subkey(key, PATIENTS), noise.reshape(-1))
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
