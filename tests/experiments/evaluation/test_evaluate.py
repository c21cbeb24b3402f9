import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dose_env import Scenario, TrialProtocol, TrialState
from dose_env.experiments import evaluate
from dose_env.policies import CRM, EWOC, MonteCarloRollout, Random
from tests.support import make, play

TASK = {"scenario": "random", "protocol": {"max_step": 12}, "weights": "safety"}
POLICIES = {
    "ewoc": EWOC(),
    "random": Random(),
    "rollout": MonteCarloRollout(paths=20),
    "mine": lambda state: state.last_dose + 20 * state.rng().random(),
}


def test_it_equals_a_hand_written_loop():
    trials, env = evaluate(POLICIES, trials=25, seed=4, **TASK).trials, make(**TASK, actions="dose")
    assert set(trials.stop_reason) == {"completed", "dlt_limit"}
    for row in trials.to_dict("records"):
        _, infos = play(env, POLICIES[row["policy"]], seed=row["seed"])
        shared = infos[-1].keys() & row.keys() - {"overruled", "infeasible"}
        assert {key: row[key] for key in shared} == {key: infos[-1][key] for key in shared}
        assert row["infeasible"] == sum(info["infeasible"] for info in infos)


def test_a_trial_depends_on_the_seed_and_its_number_alone():
    task = TASK | {"scenario": Scenario(lambda dose: dose / 15)}
    many = evaluate(POLICIES, trials=70, **task).trials
    pd.testing.assert_frame_equal(evaluate(POLICIES, trials=70, workers=2, **task).trials, many)
    alone = evaluate(["random"], trials=9, **task).trials
    assert alone.loss.tolist() == many[many.policy == "random"].loss[:9].tolist()
    assert not set(evaluate(["random"], trials=70, seed=1).trials.seed) & set(many.seed)


def test_the_summary():
    results = evaluate(
        {"greedy": lambda state: 80, "base": EWOC(), "r": "random"}, trials=200, **TASK
    )
    summary, trials = results.summary(), results.trials
    assert list(summary.index) == ["greedy", "base", "r"]
    random, base = trials[trials.policy == "r"], trials[trials.policy == "base"]
    interval = stats.ttest_rel(random.loss, base.loss).confidence_interval()
    row = summary.loc["r"]
    assert (row.loss_diff_low, row.loss_diff_high) == pytest.approx(tuple(interval))
    assert (row.rae_median, row.npd_mcse) == pytest.approx(
        (np.median(random.rae), stats.sem(random.npd))
    )
    assert summary.early_stop_mean["base"] == (base.patients < 45).mean()
    assert summary.overruled_mean["base"] == 0
    assert summary.overruled_mean["greedy"] == pytest.approx(base.patients.mean() / 3)
    assert np.isnan(evaluate(["random"], trials=1).summary().loss_diff.item())


def test_a_subclass_that_overrides_the_call_is_obeyed():
    class Timid(EWOC):
        def __call__(self, state):
            return min(super().__call__(state), 20)

    assert set(evaluate({"it": Timid()}, trials=3, scenario="linear").trials.btm) == {-30}


@pytest.mark.parametrize("answer", [None, np.nan, np.inf, "12", [8, 9], True])
def test_a_policy_that_returns_nonsense_is_named(answer):
    with pytest.raises(ValueError, match=r"trial 0 \(seed \d+\), policy 'odd' returned"):
        evaluate({"odd": lambda state: answer}, trials=2)


@pytest.mark.parametrize(
    ("policies", "arguments", "message"),
    [
        ({"a": lambda state: 1 / 0}, {}, "raised ZeroDivisionError"),
        ({"a": EWOC}, {}, r"give EWOC\(\)"),
        ([EWOC()], {}, "mapping"),
        ({}, {}, "empty"),
        (["ewok"], {}, "Did you mean 'ewoc'"),
        (["math:pi"], {}, "not callable"),
        (["no_such_module:policy"], {}, "cannot load"),
        (["ewoc"], {"trials": 0}, "trials"),
        (["ewoc"], {"trials": 10**12}, "at most"),
        (["ewoc"], {"workers": 0}, "workers"),
        (["ewoc"], {"seed": -1}, "seed"),
    ],
)
def test_mistakes_are_named(policies, arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policies, **{"trials": 2} | arguments)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model": "1pld"},
        {"weights": "balanced"},
        {"protocol": {"patients": 9}},
        {"protocol": TrialProtocol()},
    ],
)
def test_an_id_and_its_changes_mean_what_they_do_to_gym_make(changes):
    name = "dose_env:DoseFinding-Constrained-v0"
    row = evaluate(["ewoc"], env=name, trials=1, **changes).trials.iloc[0]
    env = gym.make(name, **changes)
    assert play(env, EWOC(), seed=int(row.seed))[1][-1]["loss"] == row.loss
    ours, theirs = TrialState.from_history([], [], env=name, **changes), env.unwrapped.state
    assert (ours.model, ours.protocol, ours.weights) == (
        theirs.model,
        theirs.protocol,
        theirs.weights,
    )


def test_a_function_with_a_memory_earns_a_warning():
    seen = []

    def remembers(state):
        seen[:] = [*seen, state.responses[-1]] if state.n else []
        return 6 + sum(seen)

    with pytest.warns(UserWarning, match="policy 'mine' .* keeps a memory"):
        evaluate({"mine": remembers}, trials=5)


def test_settings_may_be_json():
    trials = evaluate(['{"name": "crm", "link": "power"}'], trials=9, **TASK).trials
    named = evaluate({"crm link=power": CRM(link="power")}, trials=9, **TASK).trials
    pd.testing.assert_frame_equal(trials, named)
    with pytest.raises(ValueError, match="cannot read --policy"):
        evaluate(["{'name': 'crm'}"])
