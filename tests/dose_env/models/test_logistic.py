"""The logistic model against slow integration in its own parameters, and in the engine."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_simpson, simpson
from scipy.special import expit, log_expit, logit, ndtr

from dose_env import TrialState, check_model
from dose_env.experiments import evaluate
from dose_env.models import Logistic
from dose_env.policies import EWOC, BinaryEWOC, MonteCarloRollout
from tests.support import make, play, standard_error

BINARY = {"outcome": "binary", "target_risk": 0.3, "alpha": 0.25, "dlt_limit": None}
FREE = BINARY | {"max_step": None, "only_escalation": False}
ENDS = FREE | {"min_dose": 0, "max_dose": 60, "start_dose": 0, "dose_levels": [0, 10, 30, 45, 60]}
both_kinds = pytest.mark.parametrize("protocol", [FREE, ENDS], ids=["any dose", "levels"])

# Rows of dose, patients and DLTs.
TALLIES = {
    "none": [],
    "toxic at once": [(10, 6, 5)],
    "typical": [(10, 3, 0), (20, 6, 1), (30, 12, 2), (40, 9, 4)],
    "steep": [(10, 9, 0), (48, 120, 3), (51, 200, 55), (54, 120, 100)],
    "a ridge": [(20, 9, 0), (27, 9, 0), (30.5, 420, 250)],
    "very long": [(20, 1500, 300), (30, 2400, 800), (40, 900, 450)],
}
# This one is narrower than the grid's cells, and is interpolated less well.
ERRORS = {"steep": (0.01, 1e-3)}


def state_of(tally, model="logistic", **protocol):
    doses = [dose for dose, size, _ in tally for _ in range(size)]
    responses = [i < dlts for _, size, dlts in tally for i in range(size)]
    protocol = FREE | {"patients": max(45, len(doses) + 3), "cohort_size": 500} | protocol
    return TrialState.from_history(doses, responses, model=model, protocol=protocol)


@pytest.mark.parametrize("name", TALLIES)
@pytest.mark.parametrize("model", [Logistic(), Logistic(mtd_prior=(2, 3), rho_prior=(1, 2))])
def test_the_posterior_matches_a_fine_sum(name, model):
    mtds, depths = np.linspace(5 + 1e-9, 80, 1501)[:, None], np.linspace(1e-4, 8, 601)
    rhos = np.exp(-(depths**2))
    start = logit(0.3 * rhos)

    def odds(dose):
        return start + (logit(0.3) - start) * (dose - 5) / (mtds - 5)

    logs = stats.beta.logpdf(rhos, *model.rho_prior) + np.log(rhos * depths)
    logs = logs + stats.beta.logpdf(mtds, *model.mtd_prior, loc=5, scale=75)
    for dose, n, dlts in TALLIES[name]:
        logs += dlts * log_expit(odds(dose)) + (n - dlts) * log_expit(-odds(dose))
    density, mtds_in_a_row = np.exp(logs - logs.max()), mtds[:, 0]

    def mean(values):
        return simpson(simpson(density * values)) / simpson(simpson(density))

    cdf = cumulative_simpson(simpson(density), initial=0)
    belief, chances = state_of(TALLIES[name], model).belief, [0.05, 0.25, 0.5, 0.9]
    quantiles = np.interp(chances, cdf / cdf[-1], mtds_in_a_row)
    dose_error, risk_error = ERRORS.get(name, (0.005, 3e-4))
    assert belief.mtd_quantile(chances) == pytest.approx(quantiles, abs=dose_error)
    assert belief.mtd_cdf(belief.mtd_quantile(chances)) == pytest.approx(chances, abs=1e-9)
    for dose in 5, 30, 50:
        assert belief.dlt_probability(dose) == pytest.approx(
            mean(expit(odds(dose))), abs=risk_error
        )
        error = mean(abs(dose / mtds - 1))
        assert belief.expected_error(dose) == pytest.approx(error, abs=risk_error)


def test_the_quantiles_after_one_patient():
    """Computed independently, from the formulas."""
    belief = state_of([(30, 1, 0)], min_dose=0, max_dose=100, target_risk=0.33).belief
    assert belief.mtd_quantile([0, 0.25, 0.5, 1]) == pytest.approx([0, 36.93, 58.7, 100], abs=0.005)


@both_kinds
def test_it_keeps_the_contract(protocol):
    check_model("logistic", protocol=protocol)


def test_the_priors_truths_are_babbs():
    truths = state_of([]).belief.sample(20_000, np.random.default_rng(0))

    def risks(dose):
        return ndtr((truths.mean(dose) - 3) / truths.sigma)

    assert stats.kstest(truths.mtd, stats.uniform(5, 75).cdf).pvalue > 0.001
    assert stats.kstest(risks(5), stats.uniform(0, 0.3).cdf).pvalue > 0.001
    assert risks(truths.mtd) == pytest.approx(0.3)
    halfway = logit(risks((5 + truths.mtd) / 2))
    assert halfway == pytest.approx((logit(risks(5)) + logit(0.3)) / 2)


@both_kinds
def test_ewoc_under_it_is_binary_ewoc(protocol):
    policies = {"model": EWOC(), "design": BinaryEWOC()}
    trials = evaluate(policies, trials=100, protocol=protocol).trials
    ours, theirs = (trials[trials.policy == label].final_dose.to_numpy() for label in policies)
    assert ours == pytest.approx(theirs, abs=1e-5)
    assert len(set(ours)) > 3


def test_levels_do_not_change_the_posterior():
    tally = [(30, 3, 1), (15, 3, 0), (22, 2, 0), (30, 4, 2)]
    at_levels = state_of(tally, **ENDS).belief
    anywhere = state_of(tally, **ENDS | {"dose_levels": None}).belief
    assert at_levels.features() == pytest.approx(anywhere.features(), abs=1e-12)


@both_kinds
def test_the_vector_env_is_the_single_env_in_each_lane(protocol):
    task = {"protocol": protocol | {"patients": 9}, "reward": "expected"}
    lanes, single = gym.make_vec("DoseFinding-v0", 6, **task), make(**task)
    seen, rewards = [lanes.reset(seed=list(range(6)))[0]], []
    actions = np.linspace(-1, 1, 6, dtype=np.float32)[:, None]
    for _ in range(3):
        observations, paid, *_ = lanes.step(actions)
        seen.append(observations)
        rewards.append(paid)
    for lane in range(6):
        assert single.reset(seed=lane)[0].tolist() == seen[0][lane].tolist()
        for step in range(3):
            observation, reward, *_ = single.step(actions[lane])
            assert observation.tolist() == seen[step + 1][lane].tolist()
            assert reward == rewards[step][lane]


@both_kinds
def test_a_restart_draws_its_truth_from_the_belief(protocol):
    protocol = protocol | {"patients": 12}
    state = TrialState.from_history([15] * 3 + [30] * 6, [0] * 7 + [1, 1], protocol=protocol)
    env = make(protocol=protocol)
    mtds = [
        play(env, EWOC(), seed=seed, options={"state": state})[1][-1]["true_mtd"]
        for seed in range(200)
    ]
    assert stats.kstest(mtds, state.belief.mtd_cdf).pvalue > 0.001


@both_kinds
def test_a_copy_goes_on_as_the_original_does(protocol):
    env = make(protocol=protocol).unwrapped
    env.reset(seed=3)
    env.step(env.action_for(20))
    envs = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert len({each.step(env.action_space.high)[0].tobytes() for each in envs}) == 1


def test_rollout_improves_on_ewoc():
    protocol = ENDS | {"patients": 12, "alpha": 0.05, "overdose_control": False}
    policies = {"ewoc": EWOC(), "rollout": MonteCarloRollout(paths=200)}
    trials = evaluate(policies, trials=150, protocol=protocol, weights=[0, 0, 1]).trials
    ewoc, rollout = (trials[trials.policy == label].loss.to_numpy() for label in policies)
    assert (ewoc - rollout).mean() > 2 * standard_error(ewoc - rollout)
