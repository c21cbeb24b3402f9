"""The portable observation, against the plain formulas."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

ID = "DoseFinding-UnknownCurve-v0"


def after_climbing(steps, lanes=1, **arguments):
    env = gym.make_vec(ID, lanes, observation="portable", **arguments)
    observations, _ = env.reset(seed=0)
    for step in range(steps):
        observations, *_ = env.step(np.full(lanes, -0.9 + 0.1 * (step % 3)))
    return env, dict(zip(env.feature_names, observations.T, strict=True))


@pytest.mark.parametrize("cohort_size", [1, 3])
def test_it_finds_the_noise_even_where_no_dose_repeats(cohort_size):
    scenario = {"name": "quadratic", "mtd": 79, "sigma": 0.2}
    _, features = after_climbing(14, 2000, scenario=scenario, protocol={"cohort_size": cohort_size})
    variances = (0.3 * np.exp(features["noise"])) ** 2
    assert variances.mean() == pytest.approx(0.2**2, rel=0.04)


def test_a_line_is_the_weighted_fit_to_the_history():
    env, features = after_climbing(10)
    state = env.states[0]
    x, climbed = state.doses - state.last_dose, state.last_dose - 5
    width, y = 0.8 * climbed, state.responses
    weights = np.exp(x / width)
    centre, mean = np.average(x, weights=weights), np.average(y, weights=weights)
    rows = np.sqrt(weights)[:, None] * np.stack([np.ones_like(x), x - centre], axis=1)
    ridge = np.sqrt(0.1) * width
    level, slope = np.linalg.lstsq(
        np.vstack([rows, [0, ridge]]), np.append(np.sqrt(weights) * y, ridge * mean / climbed)
    )[0]
    assert features["far_level"] == pytest.approx((level - slope * centre) / 3, rel=1e-5)
    assert features["far_slope"] == pytest.approx(np.arcsinh(2 * slope * climbed / 3) / 2, rel=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        {"protocol": {"max_step": None, "min_dose": 0, "start_dose": 0, "dlt_limit": None}},
        {"protocol": {"dose_levels": [6, 20, 80], "max_step": "level"}, "weights": [0, 0, 0]},
        {"protocol": {"patients": 1, "only_escalation": False}},
    ],
)
def test_every_protocol_has_the_same_finite_features(arguments):
    env = gym.make(ID, observation="portable", **arguments).unwrapped
    check_env(env, skip_render_check=True)
    assert env.feature_names == gym.make(ID, observation="portable").unwrapped.feature_names
    (observation, _), ended = env.reset(seed=1), False
    while not ended:
        observation, _, ended, _, _ = env.step([1.0])
        assert observation in env.observation_space
