"""`from_actor`, against a hand-written loop over the env that the actor was made for."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch

from dose_env import TrialState
from dose_env.experiments import evaluate
from dose_env.policies import check_policy, from_actor
from tests.dose_env.envs.test_observers import Totals
from tests.support import UNEVEN

MEMORY, WIDE = "DoseFinding-Memory-v0", "DoseFinding-WideStep-v0"


def recurrent(observations, memory):
    memory = 0.7 * memory + observations[:, 5]
    return np.tanh(2 - memory), memory


def by_hand(env, seeds, act, memory=None):
    losses = []
    for seed in seeds:
        (observation, _), done, kept = env.reset(seed=seed), False, memory and memory(1)
        while not done:
            actions, kept = act(observation[None], kept) if memory else (act(observation[None]), 0)
            observation, _, done, _, info = env.step(np.asarray(actions)[0])
        losses.append(info["loss"])
    return losses


@pytest.mark.parametrize(
    ("act", "memory", "env", "modes"),
    [
        (recurrent, np.zeros, MEMORY, {}),
        (recurrent, np.zeros, WIDE, {"observation": "cohort", **UNEVEN}),
        (lambda seen: torch.from_numpy(seen)[:, 9:10], None, WIDE, {}),
        (lambda seen: (seen[:, 0] * 13).astype(int) % 5, None, WIDE, {"actions": "discrete"}),
        (lambda seen: seen[:, 1] - 1, None, WIDE, {"actions": "dose", "observation": Totals()}),
    ],
)
def test_it_loses_what_it_loses_in_its_env(act, memory, env, modes):
    policy = from_actor(act, env=env, memory=memory, **modes)
    task = {name: modes[name] for name in modes.keys() & UNEVEN}
    trials = evaluate({"it": policy}, env=env, trials=20, **task).trials
    wanted = by_hand(gym.make(env, **modes), trials.seed.tolist(), act, memory)
    assert trials.loss.tolist() == pytest.approx(wanted, rel=1e-6)
    check_policy(policy, env=env, trials=3, **task)


def test_it_travels_to_workers():
    policy = {"it": from_actor(recurrent, env=MEMORY, memory=np.zeros)}
    one, two = (evaluate(policy, env=MEMORY, trials=50, workers=n).trials for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_it_keeps_the_overdose_control_that_it_was_trained_with():
    top = from_actor(lambda seen: np.ones(len(seen)), env=WIDE)
    free = {"protocol": {"overdose_control": False}}
    losses = evaluate({"ewoc": "ewoc", "top": top}, env=WIDE, trials=50, **free).summary().loss_mean
    assert losses["top"] == losses["ewoc"]


def test_one_state_replays_a_history_with_uneven_cohorts():
    seen = []

    def act(observations, memory):
        seen.append(observations[0, [0, 5]].tolist())
        return torch.ones(1, requires_grad=True), memory

    state = TrialState.from_history([6, 6, 9, 9, 9, 9], [0, 0.6, 1, 1, 1, 1.5], env=WIDE)
    from_actor(act, env=WIDE, observation="cohort", memory=np.zeros)(state)
    wanted = [[0, 0], [2 / 45, 0.1], [5 / 45, 1 / 3], [6 / 45, 0.5]]
    assert np.array(seen) == pytest.approx(np.array(wanted))


def fails_above(seen):
    if seen[:, 5].max() > 1.4:
        raise KeyError("too high")
    return np.ones(len(seen))


@pytest.mark.parametrize(
    ("act", "arguments", "message"),
    [
        (lambda seen: seen, {}, r"trial 0 .* returned shape \(30, 8\)"),
        (lambda seen: np.r_[0, 0, [np.nan] * 28], {}, "trial 2 .* returned nan"),
        (fails_above, {}, r"trial [1-9]\d* .* raised KeyError: 'too high'$"),
        (lambda seen: seen[:, 0] + 0.5, {"actions": "discrete"}, "whole numbers"),
        (lambda seen, memory: seen[:, 0], {"memory": np.zeros}, r"\(actions, memory\)"),
    ],
)
def test_a_faulty_actor_is_named_with_its_trial(act, arguments, message):
    with pytest.raises(ValueError, match=message) as caught:
        evaluate({"mine": from_actor(act, env=MEMORY, **arguments)}, env=MEMORY, trials=30)
    assert "policy 'mine'" in str(caught.value)


def test_mistakes_are_refused():
    with pytest.raises(ValueError, match="Did you mean 'observation'"):
        from_actor(abs, env=WIDE, observations="cohort")
    with pytest.raises(ValueError, match="memory must be a function"):
        from_actor(abs, env=WIDE, memory=np.zeros(3))
    with pytest.raises(ValueError, match="lacks slope_mean"):
        evaluate({"it": from_actor(abs, env=WIDE)}, model="2pld")
