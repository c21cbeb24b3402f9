"""The single env, as Gymnasium and its users expect it to behave."""

import copy
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from dose_env import DoseFindingEnv, Scenario, TrialProtocol
from dose_env.models import OnePLD
from dose_env.policies import EWOC, Random
from tests.support import SCALAR_IDS, make, play

STEP_TYPES = {"dose": float, "dlts": int, "overruled": bool, "infeasible": bool, "cost": float}
END_TYPES = {"npd": int, "npo": int, "patients": int, "stop_reason": str} | dict.fromkeys(
    ["btm", "rae", "loss", "true_mtd"], float
)


@pytest.mark.parametrize("env_id", SCALAR_IDS)
def test_every_scalar_id_passes_the_checker_without_a_warning(env_id, checked_kernels):
    env = gym.make(env_id).unwrapped
    check_env(env)
    assert len(set(env.feature_names)) == env.observation_space.shape[0]


@pytest.mark.parametrize(
    "modes",
    [
        {"actions": "discrete"},
        {"reward": "expected"},
        *({"observation": mode} for mode in ("history", "trend", "cohort")),
    ],
)
def test_other_modes_pass_the_checker(modes, checked_kernels):
    check_env(make(**modes).unwrapped, skip_render_check=True)


def test_a_default_episode():
    rewards, infos = play(make(scenario="linear"), EWOC(), seed=0)
    assert len(rewards) == 15
    assert {type(reward) for reward in rewards} == {float}
    assert [info["dose"] for info in infos[:3]] == [6, 9.5, 13]
    for info in infos:
        wanted = STEP_TYPES | (END_TYPES if info is infos[-1] else {})
        assert {key: type(value) for key, value in info.items()} == wanted


def test_a_short_last_cohort():
    env = make(protocol={"patients": 10, "cohort_size": 4})
    assert len(play(env, EWOC(), seed=0)[0]) == 3
    assert np.unique(env.unwrapped.state.doses, return_counts=True)[1].tolist() == [4, 4, 2]


@pytest.mark.parametrize(("patients", "reason"), [(45, "dlt_limit"), (6, "completed")])
def test_the_stop_comes_after_a_whole_cohort(patients, reason):
    env = make(scenario="linear", protocol={"patients": patients, "dlt_limit": 4})
    _, infos = play(env, EWOC(), options={"noise": np.full(patients, 400.0)})
    assert (infos[-1]["npd"], infos[-1]["patients"], infos[-1]["stop_reason"]) == (6, 6, reason)
    assert [(info["dose"], info["infeasible"]) for info in infos] == [(6, False), (6, True)]


@pytest.mark.parametrize(
    ("profile", "weights"),
    [
        ("balanced", (1 / 45, 1 / 45, 1)),
        ("safety", (2 / 45, 2 / 45, 1)),
        ("precision", (1 / 45, 1 / 45, 2)),
    ],
)
def test_weight_profiles(profile, weights):
    env = make(weights=profile)
    env.reset()
    assert env.unwrapped.state.weights == weights


@pytest.mark.parametrize(
    ("actions", "action", "dose", "overruled"),
    [
        ("continuous", [0.0], 7.75, False),
        ("continuous", [7.0], 9.5, True),
        ("continuous", [-1e308], 6, True),
        ("discrete", 1, 6.875, False),
        ("discrete", 9, 9.5, True),
        ("dose", [8], 8, False),
        ("dose", 70.0, 9.5, True),
    ],
)
def test_what_an_action_means(actions, action, dose, overruled):
    env = make(actions=actions)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    info = env.step(action)[4]
    assert (info["dose"], info["overruled"]) == (dose, overruled)


def test_action_for_picks_the_nearest_discrete_action():
    env = make(actions="discrete")
    env.reset(seed=0)
    env.step(0)
    assert [env.unwrapped.action_for(dose) for dose in (0, 6.5, 8, 9.2, 99)] == [0, 1, 2, 4, 4]


def test_the_truth_does_not_show_before_the_end():
    """Two truths that agree below dose 40, with different MTDs, look the same until then."""
    runs = []
    for top in 3.5, 9:
        table = {"doses": [5, 40, 80], "means": [0, 2, top]}
        env = make(scenario=table, reward="expected", observation="history", render_mode="ansi")
        runs.append([env.reset(seed=0), *(env.step([1.0]) for _ in range(10)), env.render()])
    assert data_equivalence(*runs, exact=True)


def test_policies_given_one_seed_meet_the_same_patients():
    deviations = []
    for policy in EWOC(), Random():
        env = make(scenario="linear")
        play(env, policy, seed=3)
        state = env.unwrapped.state
        deviations.append(state.responses - (3 - 0.12815515655446) * (state.doses - 5) / 45)
    assert deviations[0] == pytest.approx(deviations[1], abs=1e-12)


def test_unseeded_resets_follow_from_the_last_seed_or_generator():
    def mtds(env, **first):
        return [play(env, EWOC(), **reset)[1][-1]["loss"] for reset in (first, {}, {})]

    assert mtds(make(scenario="random"), seed=1) == mtds(make(scenario="random"), seed=np.int64(1))
    assert len(set(mtds(make(scenario="random"), seed=2**80) + mtds(make(scenario="random")))) == 6
    envs = make(scenario="random"), make(scenario="random")
    for env in envs:
        env.reset()
        env.np_random = np.random.default_rng(5)
    assert mtds(envs[0]) == mtds(envs[1])


def test_np_random_seed_replays_an_unseeded_run():
    env = make()
    assert play(env, EWOC()) == play(make(), EWOC(), seed=env.np_random_seed)


def test_observations_are_fresh_and_tell_the_state():
    env = make(observation="history")
    first, _ = env.reset(seed=0)
    kept = first.copy()
    env.step([1.0])
    observed = env.step([0.0])[0]
    assert not np.shares_memory(first, observed)
    assert (first == kept).all()

    state, seen = env.unwrapped.state, dict(zip(env.unwrapped.feature_names, observed, strict=True))
    median = state.belief.mtd_quantile(0.5)
    wanted = {
        "n": 6 / 45,
        "last_dose": 2.75 / 75,
        "admissible_high": 6.25 / 75,
        "mtd_alpha_quantile": (state.belief.mtd_quantile(0.05) - 5) / 75,
        "median_above_high": np.arcsinh((median - 11.25) / 0.75) / 3,
        "pace": np.arcsinh(10 * (median - 7.75) / (13 * 3.5)) / 3,
        "slope_mean": np.arcsinh((state.belief.slope_mean - 0.04) / 0.02),
        "slope_precision": 0.2 * np.log(0.02 / state.belief.slope_sd),
        "cohort2_dose": 2.75 / 75,
        "cohort2_response_mean": state.responses[3:].mean() / 3,
        "cohort2_response_sd": 10 * state.responses[3:].std() / 3,
        "cohort2_treated": 1,
        "cohort3_treated": 0,
    }
    assert {name: seen[name] for name in wanted} == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("scenario", ["prior", "random", "sigmoid"])
def test_a_copy_made_mid_episode_goes_on_as_the_original(clone, scenario, checked_kernels):
    env = make(scenario=scenario)
    env.reset(seed=0)
    env.step([1.0])
    futures = []
    for each in clone(env), env:
        futures.append([*(each.step([0.5]) for _ in range(3)), each.reset(), each.step([0.0])])
    assert data_equivalence(*futures, exact=True)


def test_arguments_survive_json_even_as_objects():
    env = make(model=OnePLD(sigma=0.2), protocol=TrialProtocol(patients=9), weights=np.ones(3))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert play(again, EWOC(), seed=0) == play(env, EWOC(), seed=0)


def test_protocol_fields_change_an_id_and_keep_the_rest_of_it():
    env = gym.make("DoseFinding-WideStep-v0", protocol={"patients": 30})
    env.reset()
    assert env.unwrapped.state.protocol == TrialProtocol(patients=30, max_step=7)


@pytest.mark.parametrize(
    ("actions", "action", "message"),
    [
        ("continuous", [np.nan], "NaN"),
        ("continuous", [np.inf], "finite"),
        ("continuous", [0.1, 0.2], "shape"),
        ("continuous", [[0.1]], "shape"),
        ("continuous", [[0.1], 2], "shape"),
        ("continuous", None, "number"),
        ("dose", "8", "number"),
        ("discrete", 1.5, "whole number"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(actions, action, message):
    env = make(actions=actions).unwrapped
    env.reset(seed=0)
    env.step(1)
    untouched = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step(1), untouched.step(1), exact=True)


def test_an_error_in_a_users_curve_changes_nothing():
    broken = []
    env = make(scenario=Scenario(lambda dose: np.nan * dose if broken else dose / 20)).unwrapped
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    broken.append(True)
    with pytest.raises(ValueError, match="nan at dose 6"):
        env.step(1)
    broken.clear()
    assert data_equivalence(env.step(1), untouched.step(1), exact=True)


def test_steps_outside_a_trial_are_refused():
    env = DoseFindingEnv()
    for early in lambda: env.step(0), lambda: env.state:
        with pytest.raises(ResetNeeded):
            early()
    play(env, EWOC(), seed=0)
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(0)
    assert env.state.n == 45


@pytest.mark.parametrize(
    ("reset", "message"),
    [
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
        ({"options": {"nois": []}}, "Did you mean 'noise'"),
        ({"options": {"noise": np.zeros(44)}}, "45 patients"),
        ({"options": {"noise": [np.nan] * 45}}, "got nan"),
    ],
)
def test_a_bad_reset_is_refused_and_changes_nothing(reset, message):
    env = DoseFindingEnv()
    env.reset(seed=0)
    env.step(1)
    with pytest.raises(ValueError, match=message):
        env.reset(**reset)
    assert env.state.n == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "1PLD"}, "Did you mean '1pld'"),
        ({"model": {"name": "1pld", "slope_std": 1}}, "Did you mean 'slope_sd'"),
        ({"model": {"sigma": 1}}, "a mapping with a 'name'"),
        ({"model": {"name": "1pld", "sigma": 5}}, "sigma=5 is too large"),
        ({"scenario": "sigmod"}, "Did you mean 'sigmoid'"),
        ({"scenario": np.sqrt}, "Scenario(function"),
        ({"scenario": {"name": "sqrt", "mtd": 90}}, "mtd (90)"),
        ({"protocol": {"maxstep": 1}}, "Did you mean 'max_step'"),
        ({"protocol": {"max_step": -1}}, "max_step should be greater than 0"),
        ({"protocol": {"max_dose": 4}}, "max_dose (4) must be above"),
        ({"protocol": {"start_dose": 4}}, "start_dose (4) must lie between"),
        ({"protocol": {"max_step": "level"}}, "needs dose_levels"),
        ({"protocol": {"max_ratio": 1}}, "max_ratio"),
        ({"protocol": {"target_risk": 0.9}}, "target_risk"),
        ({"protocol": {"alpha": float("nan")}}, "alpha"),
        ({"protocol": {"patients": 4.5}}, "patients"),
        ({"protocol": {"patients": 10**9}}, "10000"),
        ({"protocol": {"dlt_limit": False}}, "dlt_limit"),
        ({"protocol": {"dose_levels": [9, 6]}}, "rise strictly"),
        ({"protocol": {"dose_levels": [7, 9]}}, "one of dose_levels"),
        ({"protocol": {"rounding": "up"}}, "needs dose_levels"),
        ({"protocol": 7}, "TrialProtocol or a mapping"),
        ({"weights": "safe"}, "Did you mean 'safety'"),
        ({"weights": (1, -1, 1)}, "non-negative"),
        ({"actions": "discreet"}, "Did you mean 'discrete'"),
        ({"reward": "realised"}, "Did you mean 'realized'"),
        ({"observation": "full"}, "belief, history"),
        ({"render_mode": "rgb"}, "render_mode"),
    ],
)
def test_a_mistake_in_the_arguments_is_named_in_one_line(arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)) as caught:
        DoseFindingEnv(**arguments)
    assert "\n" not in str(caught.value)


def test_rendering():
    text, picture = make(render_mode="ansi"), make(render_mode="rgb_array")
    picture.reset(seed=0)
    empty = picture.render()
    for env in text, picture:
        play(env, EWOC(), seed=0)
    assert "45 of 45 patients" in text.render()
    assert "True MTD" in text.render()
    assert picture.render().shape == empty.shape
    assert (picture.render() != empty).any()
