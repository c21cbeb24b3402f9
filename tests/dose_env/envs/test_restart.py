"""`reset(options={"state": ...})`: the fair simulator for a planner."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from dose_env import TrialState
from dose_env.policies import EWOC
from tests.support import make, play, reference_state, standard_error

WIDE = {"protocol": {"max_step": 7}}


@pytest.mark.parametrize("scenario", ["prior", "sigmoid"])
@pytest.mark.parametrize(("model", "lanes"), [("1pld", 4000), ("3pnd", 1000), ("ibart", 60)])
def test_the_new_truths_have_the_beliefs_mtds(model, lanes, scenario):
    state = reference_state("linear_n45", 12, model=model)
    envs = gym.make_vec("DoseFinding-v0", lanes, model=model, scenario=scenario, privileged=True)
    mtds = envs.reset(seed=0, options={"state": state})[1]["true_mtd"]
    shares, belief = np.random.default_rng(0).random(lanes), state.belief
    ranks = shares * belief.mtd_cdf(mtds) + (1 - shares) * belief.overdose_probability(mtds)
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_the_mean_return_is_the_q_value():
    state = reference_state("linear_n45", 21, **WIDE)
    envs = gym.make_vec("DoseFinding-v0", 40_000, scenario="sqrt", **WIDE)
    envs.reset(seed=0, options={"state": state})
    returns, running = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool)
    while running.any():
        _, rewards, ended, _, _ = envs.step(np.ones(envs.num_envs))
        returns, running = returns + rewards * running, running & ~ended
    assert abs(returns.mean() + 0.05669) < 3.5 * standard_error(returns)  # from REFERENCE_Q


@pytest.mark.parametrize("model", ["1pld", "2pld"])
def test_it_shows_the_state_and_scores_the_whole_trial(model, checked_kernels):
    modes = {"model": model, "scenario": "random", "observation": "history"}
    env, twin = make(**modes), make(**modes)
    env.reset(seed=4)
    observed = [env.step([1.0])[0] for _ in range(5)][-1]
    state = env.unwrapped.state
    assert twin.reset(seed=0, options={"state": state})[0] == pytest.approx(observed)

    last = play(twin, EWOC(), seed=0, options={"state": state})[1][-1]
    end = twin.unwrapped.state
    assert (end.responses[:15] == state.responses).all()
    assert last["npo"] == (end.doses > last["true_mtd"]).sum()
    assert last["loss"] == pytest.approx((last["npd"] + last["npo"]) / 45 + last["rae"])
    assert play(twin, EWOC(), seed=4) == play(env, EWOC(), seed=4)


def test_each_lane_of_a_vector_env_equals_the_single_env(checked_kernels):
    uneven = TrialState.from_history(np.arange(6, 46), np.arange(40) / 20, model="2pld")
    states = [uneven, None, reference_state("linear_n45", 6, model="2pld")]
    task = {"model": "2pld", "scenario": "linear"}
    envs = gym.make_vec("DoseFinding-v0", 3, **task)
    envs.reset(seed=[0, 1, 2], options={"state": states})
    observed = [envs.step(np.ones(3))[0] for _ in range(2)][-1]
    for lane, state in enumerate(states):
        env = make(**task)
        env.reset(seed=lane, options={"state": state})
        assert ([env.step([1.0])[0] for _ in range(2)][-1] == observed[lane]).all()


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: "state", "must be a TrialState"),
        (lambda: reference_state("linear_n45"), "has ended"),
        (lambda: reference_state("linear_n45", 3, model="2pld"), "model is TwoPLD"),
        (lambda: reference_state("linear_n45", 3, **WIDE), "max_step=7.0, but the env's has 3.5"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(state, message):
    with pytest.raises(ValueError, match=message):
        make().reset(options={"state": state()})


def test_a_planner_on_copies_of_the_env_beats_the_optimum():
    """The figure behind the manual's warning."""
    lanes = 10_000
    envs = gym.make_vec("DoseFinding-WideStep-v0", lanes, actions="discrete")

    def rest_of_trial(envs, choose):
        returns, running = np.zeros(lanes), np.ones(lanes, bool)
        while running.any():
            _, rewards, ended, _, _ = envs.step(choose())
            returns, running = returns + rewards * running, running & ~ended
        return returns

    def foreseen(action):
        return rest_of_trial(copy.deepcopy(envs), lambda: np.full(lanes, action))

    envs.reset(seed=0)
    losses = -rest_of_trial(envs, lambda: np.argmax([foreseen(action) for action in range(5)], 0))
    assert losses.mean() + 5 * standard_error(losses) < 0.00987
