"""The forms of `info`, its cost, and the vector reward."""

import gymnasium as gym
import numpy as np
import pytest

from dose_env.policies import Random
from tests.support import UNEVEN, make, play


def test_numeric_info_says_what_full_info_does_in_one_shape():
    task = {"scenario": "random", "protocol": {"max_step": 7, "overdose_control": False}}
    full, numeric = make(**task), make(**task, info="numeric")
    stops = set()
    for seed in range(12):
        first = numeric.reset(seed=seed)[1]
        assert not any(first.values())
        runs = (play(env, Random(), seed=seed)[1] for env in (full, numeric))
        for words, numbers in zip(*runs, strict=True):
            assert list(numbers) == list(first)
            assert {type(value) for value in [*numbers.values(), *first.values()]} == {np.float64}
            early = words.pop("stop_reason", None) == "dlt_limit"
            assert numbers == first | words | {"stopped_early": early}
        stops.add(early)
    assert stops == {True, False}


def test_numeric_info_leaves_out_what_needs_an_unknown_mtd():
    env = gym.make("DoseFinding-AGT-v0", info="numeric")
    last = play(env, Random(), seed=0)[1][-1]
    assert last.keys() == env.reset()[1].keys()
    assert "rae" not in last
    assert np.isfinite(list(last.values())).all()


@pytest.mark.parametrize("info", ["full", "numeric"])
def test_a_privileged_info_has_the_true_mtd_throughout(info):
    env = make(**UNEVEN, info=info, privileged=True)
    mtd = play(make(**UNEVEN), Random(), seed=3)[1][-1]["true_mtd"]
    infos = [env.reset(seed=3)[1], *play(env, Random(), seed=3)[1]]
    assert {each["true_mtd"] for each in infos} == {mtd}


@pytest.mark.parametrize(("cost", "total"), [("dlts", "npd"), ("overdoses", "npo")])
def test_costs_add_up_to_their_totals(cost, total):
    runs = [play(make(**UNEVEN, cost=cost), Random(), seed=seed)[1] for seed in range(6)]
    totals = [infos[-1][total] for infos in runs]
    assert [sum(info["cost"] for info in infos) for infos in runs] == totals
    assert any(totals)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"info": "numbers"}, "full, numeric"),
        ({"cost": "dlt"}, "Did you mean 'dlts'"),
        ({"privileged": "no"}, "True or False"),
        ({"privileged": True}, "needs a true MTD"),
        ({"cost": "overdoses"}, "needs a true MTD"),
        ({"reward": "vector"}, "no known MTD"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make("DoseFinding-AGT-v0", **arguments)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_reward_weighted_is_the_scalar_reward(mode):
    ids = "DoseFinding-MultiObjective-v0", "DoseFinding-Noisy-v0"
    vector, scalar = (gym.make_vec(name, 30, autoreset_mode=mode) for name in ids)
    for envs in vector, scalar:
        envs.reset(seed=0)
    seen = np.zeros(vector.reward_dim, bool)
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 30)):
        rewards = vector.step(actions)[1]
        assert rewards @ [1 / 45, 1 / 45, 1] == pytest.approx(scalar.step(actions)[1], abs=1e-15)
        assert all(reward in vector.reward_space for reward in rewards)
        seen |= rewards.any(axis=0)
    assert seen.all()


def test_the_single_envs_vector_reward():
    env = gym.make("DoseFinding-MultiObjective-v0")
    rewards, infos = play(env, Random(), seed=1)
    assert all(reward in env.unwrapped.reward_space for reward in rewards)
    assert (-sum(rewards)).tolist() == [infos[-1][name] for name in ("npd", "npo", "rae")]
