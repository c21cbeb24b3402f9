"""What every model must do, a user's included."""

import copy
import pickle
import warnings
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy.special import ndtr

from dose_env import Belief, Curves, Model, TrialState, check_model
from dose_env.experiments import evaluate
from dose_env.experiments.paper import paper_patients, published_table
from dose_env.models import SamplingWarning
from dose_env.policies import EWOC, ExactRollout, MonteCarloRollout
from tests.support import CONTINUOUS_MODELS, make, play, reference_state, standard_error

TREES = "ibart", "mbart"


@dataclass(frozen=True)
class Roots(Curves):
    slope: np.ndarray

    def mean(self, dose):
        return self.slope * np.sqrt(dose - 5)


class RootBelief(Belief):
    """A model from outside the package: a square root whose slope is one of 400 values."""

    def __init__(self, protocol, trust, log_weights=0):
        super().__init__(protocol)
        self.trust, self.mtds = trust, np.linspace(10, 79, 400)
        self.slopes = protocol.mean_at_mtd(0.5) / np.sqrt(self.mtds - 5)
        self.log_weights = log_weights + np.zeros(400)
        self.weights = np.exp(self.log_weights - self.log_weights.max())
        self.weights /= self.weights.sum()

    def mtd_quantile(self, u):
        return self.mtds[min(self.weights.cumsum().searchsorted(u), 399)]

    def mtd_cdf(self, dose):
        return self.weights @ (self.mtds <= dose)

    def overdose_probability(self, dose):
        return self.weights @ (self.mtds < dose)

    excess_risk_probability = overdose_probability

    def dlt_probability(self, dose):
        return self.weights @ ndtr((self.slopes * np.sqrt(dose - 5) - 3) / 0.5)

    def expected_error(self, dose):
        return self.weights @ abs(dose / self.mtds - 1)

    def sample(self, size, rng):
        rows = rng.choice(400, size, p=self.weights)
        return Roots(self.mtds[rows], np.full(size, 0.5), self.slopes[rows])

    def update(self, dose, responses):
        misses = np.subtract.outer(self.slopes * np.sqrt(dose - 5), responses) / 0.5
        log_weights = self.log_weights - self.trust * (misses**2).sum(axis=1) / 2
        return type(self)(self.protocol, self.trust, log_weights)


class Root(Model):
    name: ClassVar[str] = "root"
    trust: float = 1

    def prior(self, protocol):
        return RootBelief(protocol, self.trust)


@pytest.mark.parametrize("model", ["1pld", "2pld", "3pnd", {"name": "3pnd", "delta": 0.5}, Root()])
def test_exact_models_conform_and_are_calibrated(model):
    check_model(model, protocol={"max_step": 10, "patients": 24}, trials=1500)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [({"name": "ibart", "draws": 2048}, 0.04), ({"name": "mbart", "draws": 512}, 0.09)],
)
@pytest.mark.filterwarnings("ignore::dose_env.models.SamplingWarning")
def test_tree_models_conform_and_are_calibrated(model, tolerance):
    protocol = {"max_step": 30, "patients": 12, "dlt_limit": None}
    check_model(model, protocol=protocol, trials=400, tolerance=tolerance)


def test_the_check_catches_an_overconfident_model():
    with pytest.raises(ValueError, match="not calibrated"):
        check_model(Root(trust=4))


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("dlt_probability", RootBelief.overdose_probability, "dlt_probability"),
        ("expected_error", lambda self, dose: 0.1, "expected_error"),
        ("mtd_quantile", lambda self, u: 30, "mtd_quantile"),
        ("features", lambda self: [np.nan] * 3, "features"),
    ],
)
def test_the_check_catches_a_wrong_answer(method, wrong, message, monkeypatch):
    monkeypatch.setattr(RootBelief, method, wrong)
    with pytest.raises(ValueError, match=message):
        check_model(Root(), trials=5)


@pytest.mark.parametrize("model", [*CONTINUOUS_MODELS, Root()])
def test_a_model_works_everywhere(model):
    task = {"model": model, "protocol": {"patients": 8, "max_step": 20}}
    policies = {"ewoc": EWOC(), "rollout": MonteCarloRollout(paths=4, candidates=3)}
    env = make(**task, actions="dose", reward="expected", observation="history")
    for row in evaluate(policies, trials=2, **task).trials.itertuples():
        rewards, infos = play(env, policies[row.policy], seed=row.seed)
        assert infos[-1]["loss"] == row.loss
        assert -20 < sum(rewards) < 0

    env.reset(seed=0)
    env.step([6.0])
    copies = env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    first, *others = (each.step([15.0]) for each in copies)
    assert all(data_equivalence(first, other, exact=True) for other in others)


@pytest.mark.parametrize("model", CONTINUOUS_MODELS)
def test_the_expected_reward_is_the_beliefs_own_cost(model):
    env = make(
        model=model, scenario="linear", reward="expected", protocol={"patients": 5, "max_step": 60}
    )
    env.reset(seed=0)
    env.step([1.0])
    before = env.unwrapped.state.belief
    _, reward, _, _, info = env.step([1.0])
    dose, after = info["dose"], env.unwrapped.state.belief
    counts = 2 * (before.dlt_probability(dose) + before.overdose_probability(dose))
    assert -reward == pytest.approx(counts / 5 + after.expected_error(dose))


@pytest.mark.parametrize("model", ["2pld", "3pnd", *TREES])
def test_rollout_at_the_last_cohort_estimates_the_closed_form(model):
    state, doses = (
        reference_state("linear_n45", 9, model=model, protocol={"patients": 12}),
        [16.0, 60.0],
    )
    belief, paths = state.belief, 300 if model in TREES else 3000
    counts = belief.dlt_probability(doses) + belief.overdose_probability(doses)
    wanted = counts / 4 + belief.expected_error(doses)
    q = MonteCarloRollout(paths=paths).q_values(state, doses)
    assert q == pytest.approx(wanted, abs=4 * 0.2 / np.sqrt(paths))


def test_exact_planning_points_other_models_to_monte_carlo():
    with pytest.raises(ValueError, match="MonteCarloRollout"):
        ExactRollout()(TrialState.from_history([], [], model="2pld"))


@pytest.mark.parametrize(
    ("model", "curve", "trials"),
    [
        ("2pld", "linear", 100),
        ("2pld", "sqrt", 100),
        ("3pnd", "quadratic", 100),
        ("3pnd", "logarithmic", 100),
        ("ibart", "sigmoid", 100),
        ("mbart", "linear", 25),
    ],
)
def test_rows_of_the_papers_table(model, curve, trials):
    env, row = make(model=model, scenario=curve), published_table("ewoc")
    row = row.set_index(["scenario", "model"]).loc[curve, model]
    ends = [
        play(env, EWOC(), seed=k, options={"noise": z})[1][-1]
        for k, z in enumerate(paper_patients(curve)[:trials])
    ]
    errors, slack = (3, 0.05) if model in TREES else (2, 0.02)
    for metric in "npd", "npo", "btm", "rae":
        column, scale = ("rae_percent", 100) if metric == "rae" else (metric, 1)
        allowed = errors * row[f"{column}_mcse"] * np.sqrt(100 / trials) + slack
        ours = scale * np.mean([end[metric] for end in ends])
        assert ours == pytest.approx(row[f"{column}_mean"], abs=allowed)


LADDER = np.repeat(np.linspace(6, 55, 150), 3)
THOUSANDS = {"min_dose": 1000, "max_dose": 16_000, "start_dose": 1200, "max_step": 700}


@pytest.mark.parametrize("model", CONTINUOUS_MODELS)
@pytest.mark.parametrize(
    ("doses", "responses", "protocol", "median_range"),
    [
        ([6] * 9, [0.04] * 9, {}, (20, 80)),
        ([6] * 3 + [30] * 3, [0] * 6, {}, (30, 80)),
        ([6] * 3 + [30] * 3 + [55] * 3, [0.04] * 3 + [1.0] * 3 + [2.0] * 3, {}, (55, 80)),
        ([5] * 3, [0.0] * 3, {}, (5, 80)),
        ([6] * 3, [9.0, 9.5, 10.0], {}, (5, 9)),
        ([6] * 3 + [20] * 3, [1e6, 2e6, 3e6] * 2, {}, (5, 6)),
        ([6] * 3 + [20] * 3, [-1e6] * 6, {}, None),
        (
            [1200] * 3 + [9000] * 6,
            [0.1, 0, 0.05, 2.5, 2.6, 2.7, 2.4, 2.6, 2.5],
            THOUSANDS,
            (8500, 16_000),
        ),
        (
            LADDER,
            (LADDER - 5) * 0.0638 + np.random.default_rng(0).normal(0, 0.1, 450),
            {"patients": 450, "cohort_size": 3},
            (48.5, 51.5),
        ),
    ],
    ids=["same", "zeros", "no noise", "no dose", "toxic", "huge", "negative", "thousands", "450"],
)
def test_hard_histories_give_sound_answers(model, doses, responses, protocol, median_range):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)
        belief = TrialState.from_history(doses, responses, model=model, protocol=protocol).belief
        draws = belief.sample(300, np.random.default_rng(0))
        low, median, high = belief.mtd_quantile([0.05, 0.5, 0.95])
    # Far below the prior, the lines turn flat, but the trees and the GP can only blame a vast σ.
    blames_noise = model in (*TREES, "gp", "super-learner")
    median_range = median_range or ((5, 5) if blames_noise else (50, 80))
    if model == "ideal":  # whose MTD is never below 12.5
        median_range = median_range[0], max(median_range[1], 13.5)
    assert median_range[0] <= median <= median_range[1]
    assert low - 1e-9 <= median <= high + 1e-9
    assert low - 1e-3 <= np.median(draws.mtd) <= high + 1e-3
    dose = float(doses[-1])
    assert 0 <= belief.dlt_probability(dose) <= 1
    errors = abs(dose / draws.mtd - 1)
    assert belief.expected_error(dose) == pytest.approx(
        errors.mean(), abs=5 * standard_error(errors) + 0.01
    )
    assert np.isfinite([*belief.features(), *draws.mean(dose), *draws.sigma]).all()
