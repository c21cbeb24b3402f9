"""Caps by level, ratio and fall, and doses on the ends of the range."""

import numpy as np
import pytest

from dose_env import TrialProtocol, TrialState, check_model, reachability_bound
from dose_env.experiments import evaluate
from dose_env.models import OnePLD
from dose_env.policies import EWOC, BayesOptimal, MonteCarloRollout
from tests.support import CONTINUOUS_MODELS, make, play

FREE = {"only_escalation": False, "overdose_control": False, "max_step": None}
LEVELS = FREE | {"min_dose": 0, "start_dose": 0, "dose_levels": [0, 5, 10, 20, 50, 80]}


def after(dose, protocol):
    return TrialState.from_history([dose] * 3, [0.0] * 3, protocol=protocol)


@pytest.mark.parametrize(
    ("protocol", "dose", "admissible"),
    [
        (FREE | {"max_fall": 4, "max_step": 9}, 20, (16, 29)),
        (FREE | {"max_ratio": 1.5, "max_step": 9}, 10, (5, 15)),
        (FREE | {"max_ratio": 1.5, "max_step": 9}, 30, (5, 39)),
        (LEVELS | {"max_step": "level"}, 20, (0, 50)),
        (LEVELS | {"max_step": "level", "max_fall": "level"}, 20, (10, 50)),
        (LEVELS | {"max_step": "level", "max_fall": "level"}, 15, (10, 20)),
        (LEVELS | {"max_step": "level", "max_fall": "level"}, 0, (0, 5)),
        (LEVELS | {"max_step": "level", "max_fall": "level"}, 80, (50, 80)),
        (LEVELS | {"max_ratio": 2.5, "max_fall": 10}, 0, (0, 80)),
        (LEVELS | {"max_ratio": 2.5, "max_fall": 10}, 20, (10, 50)),
    ],
)
def test_what_is_admissible(protocol, dose, admissible):
    assert after(dose, protocol).admissible == pytest.approx(admissible, abs=1e-5)


def test_what_is_reachable():
    by_level = LEVELS | {"max_step": "level", "max_fall": "level", "patients": 9}
    assert after(20, by_level).reachable == (5, 80)
    assert after(10, {"max_ratio": 1.2, "patients": 9}).reachable == pytest.approx((10, 14.4))


def test_ewoc_gives_a_safe_level_on_the_top_of_the_range():
    protocol = {"max_dose": 40, "dose_levels": [5, 20, 40], "start_dose": 5, "max_step": "level"}
    flat = {"doses": [5, 40], "means": [0, 0.1]}
    infos = play(make(protocol=protocol, scenario=flat), EWOC(), seed=0)[1]
    assert (infos[0]["dose"], infos[-1]["dose"], infos[-1]["loss"]) == (5, 40, 0)
    assert not any(info["infeasible"] for info in infos)


def test_levels_that_are_off_by_rounding_are_accepted():
    levels = np.arange(1, 8) * 0.1
    protocol = TrialProtocol(min_dose=0.1, max_dose=0.7, dose_levels=levels, start_dose=0.3)
    assert (protocol.start_dose, protocol.dose_levels[-1]) == (levels[2], 0.7)


@pytest.mark.parametrize(
    ("caps", "message"),
    [({}, "max_step=3.5 holds .* at 10 "), ({"max_step": "level", "max_ratio": 2}, "at 20 ")],
)
def test_a_level_out_of_reach_earns_a_warning(caps, message):
    with pytest.warns(UserWarning, match=message):
        TrialProtocol(dose_levels=[10, 20, 50], start_dose=10, **caps)


def test_an_error_from_zero_divides_by_a_hundredth_of_the_range_at_least():
    toxic = {"doses": [0, 80], "means": [4, 5]}
    last = play(make(protocol={"min_dose": 0}, scenario=toxic), EWOC(), seed=0)[1][-1]
    assert (last["true_mtd"], last["rae"]) == (0, pytest.approx(6 / 0.8))


@pytest.mark.parametrize("model", [OnePLD(), OnePLD(slope_mean=3, slope_sd=2), "2pld", "3pnd"])
def test_expected_errors_from_zero_are_those_of_the_draws(model):
    for responses in [], [0.1, 0.4, 0.2], [20.0, 21.0, 19.0]:
        history = [6] * len(responses), responses
        state = TrialState.from_history(*history, model=model, protocol={"min_dose": 0})
        mtds = state.belief.sample(200_000, np.random.default_rng(0)).mtd
        for dose in 0, 0.5, 6, 80:
            errors = abs(dose - mtds) / np.maximum(mtds, 0.8)
            noise = 4 * errors.std() / np.sqrt(len(mtds)) + 1e-4 * errors.mean()
            assert state.belief.expected_error(dose) == pytest.approx(errors.mean(), abs=noise)
        low, high = state.reachable
        distances = abs(mtds.clip(low, high) - mtds) / np.maximum(mtds, 0.8)
        assert reachability_bound(state) == pytest.approx(distances.mean(), rel=0.02, abs=1e-3)


@pytest.mark.parametrize("model", CONTINUOUS_MODELS)
def test_every_model_runs_from_a_dose_of_zero(model):
    protocol = LEVELS | {"max_step": "level", "patients": 12, "overdose_control": True}
    rewards, infos = play(make(model=model, protocol=protocol, reward="expected"), EWOC(), seed=2)
    assert infos[0]["dose"] == 0
    assert np.isfinite(rewards).all()


@pytest.mark.parametrize("model", ["1pld", "2pld"])
def test_and_stays_calibrated(model):
    check_model(model, protocol={"min_dose": 0, "start_dose": 0, "max_step": 10})


@pytest.mark.parametrize(
    "protocol",
    [
        LEVELS | {"max_step": "level", "max_fall": "level"},
        LEVELS | {"max_step": "level", "only_escalation": True, "overdose_control": True},
        {"min_dose": 0, "start_dose": 0, "max_step": 20},
        FREE | {"max_ratio": 2, "max_fall": 3},
    ],
)
def test_the_optimum_is_worth_what_it_says(protocol):
    task = {"protocol": protocol | {"patients": 18}, "model": OnePLD(slope_mean=0.06, sigma=0.3)}
    value = BayesOptimal().value(TrialState.from_history([], [], **task))
    row = evaluate(["optimal"], trials=60_000, **task).summary().iloc[0]
    assert value == pytest.approx(row.loss_mean, abs=0.01 * value + 3 * row.loss_mcse)
    state = TrialState.from_history([6] * 3, [0.1] * 3, **task)
    assert state.admissible[0] <= MonteCarloRollout(paths=5)(state) <= state.admissible[1]
