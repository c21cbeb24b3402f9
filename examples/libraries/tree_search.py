"""A small tree search, on a simulator that knows no more than the trial has shown.

The tree holds every sequence of two actions. Each branch is played on the same simulated truths and
patients, with EWOC from its leaf to the end of the trial. The best branch gives the next dose.
"""

import argparse
import itertools

import gymnasium as gym
import numpy as np

from dose_env.experiments import evaluate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=500, help="how many trials to compare on")
trials = parser.parse_args().trials

ID = "DoseFinding-WideStep-v0"
ACTIONS, DEPTH, PATHS = (1.0, 0.0, -1.0), 2, 200  # +1 is EWOC's dose, and −1 the lowest admissible
branches = np.array(list(itertools.product(ACTIONS, repeat=DEPTH)))
plans = branches.repeat(PATHS, axis=0)  # one for each lane
simulator = gym.make_vec(ID, len(plans))


def search(state):
    # Each seed draws a truth from the state's belief, and new patients.
    seeds = [state.n * PATHS + path for path in range(PATHS)] * len(branches)
    simulator.reset(seed=seeds, options={"state": state})
    returns, running, depth = np.zeros(len(plans)), np.ones(len(plans), bool), 0
    while running.any():
        actions = plans[:, depth] if depth < DEPTH else np.ones(len(plans))
        _, rewards, ended, _, _ = simulator.step(actions)
        returns += rewards * running
        running &= ~ended
        depth += 1

    best = branches[returns.reshape(len(branches), PATHS).mean(axis=1).argmax()]
    return np.interp(best[0], (-1, 1), state.admissible)


results = evaluate({"ewoc": "ewoc", "search": search}, env=ID, trials=trials)
print(results.summary()[["loss_mean", "loss_diff", "loss_diff_low", "loss_diff_high"]])
