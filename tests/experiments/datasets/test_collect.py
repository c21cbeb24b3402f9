"""`collect` logs what the env would give, with propensities that importance sampling can trust."""

import gymnasium as gym
import numpy as np
import pytest

import dose_env
from dose_env.engine import IDS
from dose_env.experiments import collect, evaluate
from dose_env.policies import EWOC, from_actor

NOISY, BINARY = "DoseFinding-Noisy-v0", "DoseFinding-Binary-v0"


def climber(state):
    """It climbs until two DLTs, stops, and names the level below."""
    if state.choosing:
        return max(state.last_dose - 1, 1)
    return dose_env.STOP if state.dlts > 1 else 6.0


def made(env_id):
    levels = "dose_levels" in IDS[env_id].get("base_protocol", {})
    return gym.make(env_id, actions="levels" if levels else "discrete")


@pytest.mark.parametrize("env_id", [name for name in IDS if "BART" not in name])
def test_the_env_replays_each_trial(env_id):
    policy = "boin" if env_id == BINARY else "ewoc"
    log, env = collect(env_id, policy, trials=4, seed=3, explore=0.3), made(env_id)
    for trial, seed in enumerate(log["seeds"].tolist()):
        row = {name: array[trial] for name, array in log.items()}
        seen, _ = env.reset(seed=seed)
        for step in np.flatnonzero(row["mask"]):
            np.testing.assert_array_equal(row["observations"][step], seen)
            np.testing.assert_array_equal(row["action_masks"][step], env.unwrapped.action_masks())
            assert row["action_masks"][step, row["actions"][step]]
            seen, reward, ended, _, info = env.step(row["actions"][step])
            np.testing.assert_array_equal(row["next_observations"][step], seen)
            np.testing.assert_array_equal(row["rewards"][step], reward)
            assert (row["terminations"][step], row["costs"][step]) == (ended, info["cost"])
        assert ended


def test_padding_leaves_sums_and_products_alone():
    log = collect(NOISY, "ewoc", trials=50)
    padding = ~log["mask"]
    assert padding.any()
    assert log["propensities"].shape == (50, 45)
    assert (log["propensities"][padding] == 1).all()
    assert not log["rewards"][padding].any()
    assert (log["terminations"].sum(axis=1) == 1).all()


def test_with_no_exploration_a_policy_of_levels_loses_what_evaluate_says():
    log = collect(BINARY, climber, trials=200, seed=5, explore=0)
    losses = evaluate({"it": climber}, env=BINARY, trials=200, seed=5).trials["loss"]
    np.testing.assert_array_equal(-log["rewards"].sum(axis=1), losses)
    assert (log["actions"] == 6).any()
    assert (log["propensities"] == 1).all()


def test_a_dose_goes_to_the_nearest_discrete_action():
    def policy(state):
        low, high = state.admissible
        return low + 0.4 * (high - low)

    log = collect(NOISY, policy, trials=1, explore=0)
    assert log["actions"][0, 1:4].tolist() == [2, 2, 2]


def test_a_dose_goes_to_the_nearest_admissible_level():
    log = collect(BINARY, lambda state: 2.7, trials=1, explore=0)
    assert log["actions"][0].tolist() == [0, 1] + [2] * 11


def test_a_trial_does_not_depend_on_how_many_there_are():
    few, many = (collect(BINARY, "boin", trials=trials, explore=0.5) for trials in (3, 2500))
    for name, array in few.items():
        np.testing.assert_array_equal(array, many[name][:3])


def test_exploration_is_uniform_over_the_admissible_doses_and_never_stops():
    log = collect(BINARY, lambda state: dose_env.STOP, trials=3000, explore=1)
    assert log["mask"].all()
    choices = log["action_masks"][..., :6]
    np.testing.assert_allclose(log["propensities"], 1 / choices.sum(axis=2))
    assert np.bincount(log["actions"][:, -1], minlength=7) / 3000 == pytest.approx(
        [1 / 6] * 6 + [0], abs=0.025
    )


def test_a_stop_has_the_chance_of_not_exploring():
    log = collect(BINARY, climber, trials=200, explore=0.2)
    assert set(log["propensities"][log["actions"] == 6]) == {0.8}


def test_importance_sampling_recovers_a_nearby_policys_loss():
    """The target explores a third as much as the log did, so its loss is far lower."""
    log = collect(NOISY, EWOC(), trials=40_000, explore=0.1)
    greedy = log["propensities"] > 0.5
    chances = np.where(log["mask"], 0.03 / 5 + 0.97 * greedy, 1.0)
    weights = (chances / log["propensities"]).prod(axis=1)
    estimates = weights * log["rewards"].sum(axis=1)
    truth = collect(NOISY, EWOC(), trials=40_000, seed=1, explore=0.03)["rewards"].sum(axis=1)
    error = np.hypot(estimates.std(), truth.std()) / 200
    assert abs(estimates.mean() - truth.mean()) < 3 * error
    assert abs(log["rewards"].sum(axis=1).mean() - truth.mean()) > 20 * error
    assert weights.mean() == pytest.approx(1, abs=3 * weights.std() / 200)


def test_importance_sampling_recovers_the_loss_without_exploration_under_masks():
    log = collect(BINARY, "optimal", trials=100_000, explore=0.15)
    losses, followed = -log["rewards"].sum(axis=1), log["propensities"] >= 0.85
    estimates = (followed / log["propensities"]).prod(axis=1) * losses
    error = estimates.std() / 100_000**0.5
    assert estimates.mean() == pytest.approx(1 - 0.5767, abs=3 * error)
    assert losses.mean() - (1 - 0.5767) > 10 * error


def test_an_actor_keeps_its_memory():
    def act(observations, step):
        return np.full(len(observations), step % 5), step + 1

    policy = from_actor(act, NOISY, memory=lambda lanes: 0, actions="discrete")
    assert collect(NOISY, policy, trials=2, explore=0)["actions"][0, 1:5].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"explore": 10}, "explore must be a chance from 0 to 1, got 10"),
        ({"explore": np.nan}, "explore must be a chance"),
        ({"trials": 0}, "trials"),
        ({"trials": 10**9}, "at most 4 GB"),
        ({"env": "CartPole-v1"}, "env"),
        ({"policy": "optimal", "env": "DoseFinding-2PLD-v0"}, "1pld|1PLD"),
        ({"policy": lambda state: 1 / 0}, r"in trial 0 \(seed \d+\), policy '<lambda>' raised"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        collect(**{"env": NOISY, "policy": "ewoc"} | arguments)
