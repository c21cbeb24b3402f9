"""A policy with a belief of its own does what it would in an env of that model."""

import pytest

from dose_env.experiments import evaluate, load, run_study
from dose_env.models import ThreePND
from dose_env.policies import EWOC, MonteCarloRollout, check_policy
from tests.support import UNEVEN, reference_state


@pytest.mark.parametrize(
    ("kind", "settings", "model", "trials"),
    [
        (EWOC, {}, ThreePND(delta=0.3), 40),
        (EWOC, {}, "ibart", 3),
        (MonteCarloRollout, {"paths": 4}, "2pld", 3),
    ],
)
def test_it_equals_the_plain_policy_under_that_model(kind, settings, model, trials):
    own = evaluate({"it": kind(**settings, model=model)}, trials=trials, **UNEVEN).trials
    plain = evaluate({"it": kind(**settings)}, trials=trials, model=model, **UNEVEN).trials
    assert own.loss.tolist() == plain.loss.tolist()


def test_it_answers_for_one_state():
    check_policy(EWOC(model="2pld"), trials=3, **UNEVEN)
    state, under = (reference_state("linear_n45", 20, model=name) for name in ("1pld", "2pld"))
    q = MonteCarloRollout(paths=5, model="2pld").q_values(state, [25, 27])
    assert q == pytest.approx(MonteCarloRollout(paths=5).q_values(under, [25, 27]))


def test_differences_are_from_plain_ewoc_or_else_the_first():
    policies = {"r": "random", "a": EWOC(model="2pld"), "b": EWOC(model="3pnd")}
    assert evaluate(policies, trials=2).baseline == "a"
    assert evaluate(policies | {"c": EWOC()}, trials=2).baseline == "c"


def test_its_settings_are_stored_with_a_study(tmp_path):
    settings = {"name": "ewoc", "model": {"name": "3pnd", "delta": 0.3}}
    assert EWOC(model=ThreePND(delta=0.3)).to_json() == settings
    assert EWOC().to_json() == "ewoc"
    run_study({"trials": 2, "policies": {"mine": settings}}, tmp_path)
    assert load(tmp_path).settings["policies"] == {"mine": settings}
    with pytest.raises(ValueError, match="Did you mean '3pnd'"):
        EWOC(model="3pn")
