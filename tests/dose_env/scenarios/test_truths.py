"""Truths with other noises, truths from any function, and lists of scenarios."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dose_env import Scenario
from dose_env.engine import Task
from dose_env.experiments import evaluate, load, run_study
from dose_env.policies import EWOC
from tests.support import make, play

NOISES = "normal", "heavy", "skewed", "growing"


def dlts_at_the_mtd(scenario, risk):
    """One cohort of 2,000, with the MTD as its starting dose, in each of five trials."""
    protocol = {"target_risk": risk, "patients": 2000, "cohort_size": 2000, "dlt_limit": None}
    for seed in range(5):
        mtd = make(scenario=scenario, protocol=protocol, privileged=True).reset(seed=seed)[1]
        env = make(scenario=scenario, protocol=protocol | {"start_dose": mtd["true_mtd"]})
        env.reset(seed=seed)
        yield env.step([0.0])[4]["npd"]


@pytest.mark.parametrize(("name", "risk"), [("sigmoid", 0.1), ("random", 0.4)])
@pytest.mark.parametrize("noise", NOISES)
def test_the_dlt_rate_at_the_true_mtd_is_the_target(name, risk, noise):
    dlts = sum(dlts_at_the_mtd({"name": name, "noise": noise}, risk))
    assert stats.binomtest(dlts, 10_000, risk).pvalue > 0.001


def test_and_so_it_is_for_a_function():
    scenario = Scenario.from_response(lambda dose, z: dose / 30 * np.exp(0.4 * z))
    assert stats.binomtest(sum(dlts_at_the_mtd(scenario, 0.1)), 10_000, 0.1).pvalue > 0.001


@pytest.mark.parametrize("noise", NOISES)
def test_a_noise_keeps_the_mtd_the_mean_and_the_spread(noise):
    keys, z = np.arange(5), stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    normal, truths = (
        Task(scenario={"name": "random", "noise": n}).draw_truths(keys) for n in ("normal", noise)
    )
    assert (truths.mtd == normal.mtd).all()
    one = truths.take(np.zeros(len(z), int))
    low, high = (one.toxicity_at(dose, z) for dose in (5.0, one.mtd[0]))
    assert (np.diff([low, high]) > 0).all()
    assert (high > low).all()
    assert high.mean() == pytest.approx(one.mean(one.mtd[0])[0], rel=1e-4)
    assert high.std() == pytest.approx(one.sigma[0], rel=0.1 if noise == "growing" else 0.02)
    assert (low.std() < 0.3 * high.std()) == (noise == "growing")
    assert (stats.skew(high) > 1) == (noise == "skewed")
    if noise == "heavy":
        assert (high - high.mean()) / one.sigma * np.sqrt(3) == pytest.approx(
            stats.t.ppf(stats.norm.cdf(z), 3), abs=1e-6
        )


def test_normal_noise_is_one_case_of_a_response_function():
    pair = Scenario(lambda x: x / 15, 0.2), Scenario.from_response(lambda x, z: x / 15 + 0.2 * z)
    first, second = (evaluate(["ewoc"], trials=20, scenario=each).trials for each in pair)
    pd.testing.assert_frame_equal(first, second)


def test_a_response_that_sits_on_the_threshold_is_a_dlt():
    grades = Scenario.from_response(lambda dose, z: np.floor(dose / 20 + z))
    mtd = make(scenario=grades, privileged=True).reset()[1]["true_mtd"]
    assert mtd == pytest.approx(20 * (3 - stats.norm.ppf(0.9)))


LISTED = [
    "prior",
    {"name": "sqrt", "noise": "heavy"},
    "random",
    ["linear", {"name": "linear", "mtd": 30}],
]


def test_each_trial_draws_one_scenario_of_a_list():
    mixed = evaluate(["ewoc"], trials=2000, scenario=LISTED).trials.loss
    alone = [evaluate(["ewoc"], trials=2000, scenario=each).trials.loss for each in LISTED]
    same = np.equal(alone, mixed.to_numpy())
    assert same.any(axis=0).all()
    assert same.mean(axis=1) == pytest.approx([0.25] * 4, abs=0.03)


def test_a_list_works_in_an_env_that_resets_and_in_a_study(tmp_path, checked_kernels):
    run_study({"trials": 8, "scenarios": {"any": LISTED}}, tmp_path)
    env = make(scenario=LISTED)
    for row in load(tmp_path).trials.itertuples():
        assert play(env, EWOC(), seed=row.seed)[1][-1]["loss"] == row.loss


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": []}, "must list 1 to"),
        ({"scenario": ["agt", "linear"]}, "known MTDs with unknown"),
        ({"scenario": {"name": "linear", "noise": "fat"}}, "heavy"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make("DoseFinding-AGT-v0", **arguments)
