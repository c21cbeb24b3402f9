"""The SB3 bridge, against SB3's own vector env over single envs."""

import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common import env_util
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy

from dose_env.agents import make_vec_env

WIDE = "DoseFinding-WideStep-v0"

# Trials often stop early here, so that lanes fall out of step.
UNEVEN = {"scenario": "random", "protocol": {"overdose_control": False, "dlt_limit": 1}}


def small_ppo(env):
    return PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(64)


@pytest.mark.parametrize(
    "modes",
    [
        {},
        {"actions": "discrete", "observation": "history", "reward": "expected"},
        {"privileged": True, "cost": "overdoses"},
        {"info": "numeric", "cost": "dlts"},
        {"info": "numeric", "privileged": True},
    ],
)
def test_it_equals_sb3s_vector_env_step_for_step(modes, checked_kernels):
    ours = make_vec_env(WIDE, 4, **UNEVEN, **modes)
    theirs = env_util.make_vec_env(WIDE, 4, env_kwargs=UNEVEN | modes)
    theirs._seeds = list(ours.seed(3))
    for env in ours, theirs:
        env.set_options([{}, {"noise": np.linspace(-1, 1, 45)}, {}, {}])
    assert np.array_equal(ours.reset(), theirs.reset())

    ours.action_space.seed(0)
    lengths = set()
    for _ in range(32):
        assert ours.reset_infos == theirs.reset_infos
        actions = np.array([ours.action_space.sample() for _ in range(4)])
        (*got, got_infos), (*wanted, wanted_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, wanted)
        for info, other in zip(got_infos, wanted_infos, strict=True):
            if "episode" in other:
                episode, expected = info.pop("episode"), other.pop("episode")
                assert episode["r"] == pytest.approx(expected["r"], abs=1e-6)
                assert episode["l"] == expected["l"]
                lengths.add(episode["l"])
            np.testing.assert_equal(info, other)
            assert {key: type(info[key]) for key in info} == {key: type(other[key]) for key in info}
    assert len(lengths) > 1


@pytest.mark.parametrize("info", ["full", "numeric"])
def test_a_step_runs_no_python_for_each_lane(info):
    def lines_run(lanes):
        env, lines = make_vec_env(WIDE, lanes, seed=0, protocol={"patients": 6}, info=info), []

        def trace(frame, event, arg):
            lines.append(event)
            return trace

        env.reset()
        for tracer in sys.gettrace(), trace:
            before = sys.gettrace()
            sys.settrace(tracer)
            try:
                env.step(np.ones((lanes, 1)))
                env.step(np.ones((lanes, 1)))
            finally:
                sys.settrace(before)
        return len(lines)

    assert lines_run(1000) == pytest.approx(lines_run(2), abs=100)


@pytest.mark.parametrize("observation", ["history", "trend"])
def test_every_space_is_that_of_the_observation(observation):
    env = make_vec_env(WIDE, 2, observation=observation)
    wanted = gym.make(WIDE, observation=observation).observation_space
    assert env.observation_space == env.get_attr("single_observation_space")[0] == wanted


def test_masks_and_infos_of_the_binary_task_are_sb3s():
    ours, theirs = (
        make("DoseFinding-Binary-v0", 3) for make in (make_vec_env, env_util.make_vec_env)
    )
    theirs._seeds = list(ours.seed(0))
    assert np.array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).integers(7, size=(30, 3)):
        masks = [env.env_method("action_masks", indices=[2, 0]) for env in (ours, theirs)]
        np.testing.assert_equal(*masks)
        infos = [[info | {"episode": 0} for info in env.step(actions)[3]] for env in (ours, theirs)]
        np.testing.assert_equal(*infos)


def test_neighbouring_seeds_share_no_trial():
    env = make_vec_env(WIDE, 64)
    assert not set(env.seed(0)) & set(env.seed(1))


def test_lanes_answer_sb3s_questions():
    env = make_vec_env(WIDE, 2, render_mode="rgb_array", seed=0)
    env.reset()
    env.step(np.ones((2, 1)))
    assert [state.n for state in env.get_attr("state")] == [3, 3]
    assert env.render().ndim == 3
    assert not env.has_attr("compute_reward")
    with pytest.raises(ValueError, match="all or none"):
        env.set_attr("note", 1, indices=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"id": "DoseFinding-Wide-v0"}, "Choose from"),
        ({"id": "CartPole-v1"}, "unknown id"),
        ({"id": "DoseFinding-MultiObjective-v0"}, "scalar reward.*reward='realized'"),
        ({"id": WIDE, "n_envs": 0}, "positive integer"),
        ({"id": WIDE, "observation": "trends"}, "Did you mean 'trend'"),
    ],
)
def test_mistakes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_vec_env(**arguments)


@pytest.mark.parametrize("actions", ["continuous", "discrete"])
def test_sb3s_checker_has_no_complaint(actions):
    assert check_env(gym.make(WIDE, actions=actions), skip_render_check=False) is None


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(WIDE),
        lambda: env_util.make_vec_env(WIDE, 2),
        lambda: make_vec_env(WIDE, 2),
    ],
)
def test_sb3_trains_and_evaluates_without_a_warning(make):
    model = small_ppo(make())
    returns, lengths = evaluate_policy(model, model.get_env(), 4, return_episode_rewards=True)
    assert lengths == [15] * 4
    assert all(-1 < value < 0 for value in returns)
