"""The ensemble, and the predictive densities that weigh its members."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from dose_env import TrialProtocol, TrialState, check_model
from dose_env.experiments.studies import Study
from dose_env.models import SuperLearner, ThreePND, as_model
from tests.support import HARD_HISTORIES, POSTERIORS, reference_state

MIXED = ["1pld", {"name": "3pnd", "delta": 0.5}, {"name": "ibart", "draws": 1024}]


@pytest.mark.parametrize("n", [0, 3, 18])
@pytest.mark.parametrize(
    "model",
    ["1pld", "2pld", {"name": "3pnd", "response_unit": 0.3}, "gp", "ideal", "super-learner"],
)
def test_a_predictive_density_is_the_mean_likelihood_of_draws(model, n):
    belief = reference_state("sqrt_n36", n, model=model).belief
    history = POSTERIORS["sqrt_n36"]
    dose, seen = history["doses"][n], np.array(history["responses"][n : n + 3])
    if model == "1pld":  # whose line is far from these data, where draws cannot reach
        seen += belief.sample(1, np.random.default_rng(0)).mean(dose) - seen.mean()
    draws = belief.sample(60_000, np.random.default_rng(1))
    fits = np.exp(norm.logpdf(seen[:, None], draws.mean(dose), draws.sigma).sum(axis=0))
    error = 4 * fits.std() / fits.mean() / np.sqrt(1000 if model in ("1pld", "ideal") else 60_000)
    assert error < 0.7
    assert belief.log_predictive(dose, seen) == pytest.approx(np.log(fits.mean()), abs=error + 0.01)


def test_the_weights_predict_each_cohort_best_from_those_before():
    history = POSTERIORS["sqrt_n36"]
    members, scores = [each.prior(TrialProtocol()) for each in SuperLearner().members], []
    cohorts = np.reshape(history["responses"], (-1, 3))
    for dose, seen in zip(history["doses"][::3], cohorts, strict=True):
        scores.append([member.log_predictive(dose, seen) for member in members])
        members = [member.update(dose, seen) for member in members]

    def loss(free):
        weights = softmax(free)
        return -logsumexp(scores, axis=1, b=weights).sum() - np.log(weights).mean()

    weights = reference_state("sqrt_n36", model="super-learner").belief.weights
    assert weights == pytest.approx(softmax(minimize(loss, np.zeros(3)).x), abs=1e-4)
    assert weights[0] < 0.1  # no line is a square root


def test_a_sole_member_is_left_as_it_is():
    alone, mixed = (
        reference_state("linear_n45", model=model).belief
        for model in ("3pnd", SuperLearner(members=["3pnd"]))
    )
    assert mixed.mtd_quantile(0.05) == alone.mtd_quantile(0.05)
    assert mixed.expected_error(40) == alone.expected_error(40)


@pytest.mark.parametrize("name", ["steep", "plateau"])
def test_quantiles_invert_a_mixture_with_point_masses(name):
    model = SuperLearner(members=MIXED)
    belief = TrialState.from_history(*HARD_HISTORIES[name], model=model).belief
    for u in np.linspace(0.01, 0.99, 50):
        dose = belief.mtd_quantile(u)
        assert belief.overdose_probability(dose) - 1e-6 <= u <= belief.mtd_cdf(dose) + 1e-6


@pytest.mark.parametrize("model", [SuperLearner(), SuperLearner(members=MIXED)])
def test_it_keeps_the_contract_but_for_calibration(model):
    protocol = {"max_step": 15, "patients": 12}
    check_model(model, protocol=protocol, trials=2, tolerance=0.04, calibrated=False)


def test_members_survive_json_and_a_study():
    model = SuperLearner(members=[ThreePND(delta=0.3), "gp"])
    plain = {"name": "super-learner", "members": [{"name": "3pnd", "delta": 0.3}, "gp"]}
    assert model.to_json() == plain
    assert SuperLearner().to_json() == "super-learner"
    (stored,) = Study.of({"models": [plain]}).models.values()
    assert stored["members"][1]["draws"] == 2048
    assert as_model(json.loads(json.dumps(stored))) == model


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([], "list of 1 to 16"),
        ("gp", "list of 1 to 16"),
        (["gp"] * 17, "list of 1 to 16"),
        (["gpp"], "Did you mean 'gp'"),
        (["logistic"], "must model continuous outcomes"),
        (["super-learner"], "cannot hold another"),
    ],
)
def test_bad_members_are_named(members, message):
    with pytest.raises(ValueError, match=message):
        SuperLearner(members=members)
