"""The env of the paper's O6-benzylguanine case."""

import gymnasium as gym
import numpy as np
import pytest

from dose_env import TrialState
from dose_env.policies import EWOC
from dose_env.scenarios._agt import AGT_MODELS, AGT_PROTOCOL, MEASURED_AGT, POOLED_SD
from tests.support import make, play

ID = "DoseFinding-AGT-v0"


def test_the_pooled_sd_is_the_papers():
    assert round(POOLED_SD / 60, 7) == 0.1142754


def test_the_loss_is_the_expected_one_and_nothing_needs_the_truth():
    rewards, infos = play(gym.make(ID), EWOC(), seed=0)
    assert len(rewards) == 10
    assert infos[-1]["loss"] == -sum(rewards)
    assert not {"npo", "btm", "rae", "true_mtd"} & infos[-1].keys()
    assert {info["dose"] for info in infos} <= {40, 60, 80, 100}
    assert [info["infeasible"] for info in infos[:2]] == [False, True]


@pytest.mark.parametrize(("dose", "half_width"), [(40, 8), (60, 6), (80, 4), (100, 2)])
def test_a_cohort_draws_without_replacement_and_adds_uniform_noise(dose, half_width):
    envs = gym.make_vec(ID, 4000, model="1pld", protocol={"start_dose": dose})
    envs.reset(seed=0)
    envs.step(np.zeros(4000))
    agt, pool = (
        60 - np.array([state.responses for state in envs.states]),
        np.array(MEASURED_AGT[dose]),
    )
    assert abs(agt[..., None] - pool).min(axis=2).max() <= half_width
    assert agt.mean() == pytest.approx(pool.mean(), rel=0.02)
    finite_population = (len(pool) - 3) / (len(pool) - 1)
    wanted = (pool.var() * finite_population + half_width**2 / 3) / 3
    assert agt.mean(axis=1).var() == pytest.approx(wanted, rel=0.08)


def test_paths_share_one_bank_of_responses():
    cohorts = []
    for doses in [40, 40, 60], [40, 60, 60]:
        env = gym.make(ID, model="1pld", actions="dose", protocol={"overdose_control": False})
        env.reset(seed=5)
        for dose in doses:
            env.step([dose])
        cohorts.append(env.unwrapped.state.responses.reshape(3, 3))
    assert (cohorts[0] == cohorts[1]).all(axis=1).tolist() == [True, False, True]


def test_the_calibration_equals_the_papers_on_the_score_scale():
    doses, responses = [40, 40, 60], np.array([33.0, 20, 45])
    raw = TrialState.from_history(doses, responses, model=AGT_MODELS["1pld"], protocol=AGT_PROTOCOL)
    model = {"name": "1pld", "slope_mean": 0.005, "slope_sd": 0.0025, "sigma": 0.1142754}
    protocol = AGT_PROTOCOL | {"threshold": 55 / 60}
    score = TrialState.from_history(doses, responses / 60, model=model, protocol=protocol)
    assert raw.belief.mtd_quantile(0.05) == pytest.approx(score.belief.mtd_quantile(0.05))


def test_what_the_case_cannot_do_is_refused():
    with pytest.raises(ValueError, match="reward='expected'"):
        gym.make(ID, reward="realized")
    with pytest.raises(ValueError, match="dose_levels among"):
        make(scenario="agt", reward="expected")
