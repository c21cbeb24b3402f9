"""The cohort observation, and observers of a user's own."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from dose_env import Observer
from tests.support import UNEVEN, make


def test_the_cohort_observation_tells_the_last_cohort_alone():
    env = make(
        observation="cohort", protocol={"patients": 8, "dlt_limit": 1, "overdose_control": False}
    )
    first, _ = env.reset(options={"noise": [0, 0, 0, 1, 2, 40, 3, -3]})
    assert not first[5:].any()
    env.step([1.0])
    for size in 3, 2:
        observed, state = env.step([1.0])[0], env.unwrapped.state
        doses = (np.array([state.last_dose, *state.admissible]) - 5) / 75
        last = state.responses[-size:]
        responses = last.mean() / 3, 10 * last.std() / 3, np.mean(last >= 3)
        assert observed == pytest.approx([state.n / 8, state.dlts / 2, *doses, *responses])


def test_nothing_in_it_depends_on_the_model_without_overdose_control():
    runs = []
    for model in "1pld", {"name": "1pld", "slope_mean": 1}, "2pld", "3pnd":
        envs = gym.make_vec("DoseFinding-v0", 20, model=model, observation="cohort", **UNEVEN)
        actions = np.random.default_rng(0).uniform(-1, 1, (20, 20))
        runs.append([envs.reset(seed=0)[0], *(envs.step(each)[0] for each in actions)])
    assert all(np.array_equal(run, runs[0]) for run in runs)


class Totals(Observer):
    def __init__(self, change=lambda rows: rows):
        self.change = change

    def feature_names(self, batch):
        return ["n", "high"]

    def observe(self, batch):
        return self.change(np.transpose([batch.n, batch.high]))


def test_a_users_observer_serves_both_envs():
    env, envs = make(observation=Totals()), gym.make_vec("DoseFinding-v0", 2, observation=Totals())
    check_env(env.unwrapped, skip_render_check=True)
    envs.reset(seed=0)
    observed = envs.step(np.ones(2))[0]
    assert (observed.dtype, observed.tolist()) == (np.float32, [[3, 9.5]] * 2)
    assert envs.feature_names == ("n", "high")


@pytest.mark.parametrize(
    ("observer", "message"),
    [
        (Totals(lambda rows: rows[:, 0]), r"which is \(1, 2\), got \(1,\)"),
        (Totals(lambda rows: rows * [1, np.nan]), "gave nan for 'high'"),
        (Totals(lambda rows: "text"), "must give numbers"),
        (Totals, r"give Totals\(\)"),
    ],
)
def test_its_faults_are_named(observer, message):
    with pytest.raises(ValueError, match=message):
        make(observation=observer).reset()
