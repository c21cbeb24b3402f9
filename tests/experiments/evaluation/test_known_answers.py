"""The shipped references, the Pareto front, the cost limit and the loss that is out of reach."""

import json

import gymnasium as gym
import mo_gymnasium as mo_gym
import numpy as np
import pytest
from mo_gymnasium.wrappers import LinearReward

from dose_env import TrialState, reachability_bound
from dose_env.engine import Task, is_task_of, reference_of
from dose_env.experiments import evaluate, reference_losses, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.evaluation import _references
from dose_env.policies import EWOC
from tests.support import ENV_IDS, play

NOISY, LIMITED, VECTOR = (
    f"DoseFinding-{name}-v0" for name in ("Noisy", "Constrained", "MultiObjective")
)

# The optimum's value, DLTs and RAE under the weights (λ, 0, 1), from a prototype's 40,000 trials.
PRICED = {
    0.002: (0.03652, 1.89, 0.0328),
    0.01: (0.04496, 0.64, 0.0385),
    0.02: (0.05003, 0.41, 0.0418),
    0.04: (0.05674, 0.28, 0.0454),
    0.16: (0.08131, 0.17, 0.0544),
}


@pytest.mark.parametrize("env", ENV_IDS)
def test_every_id_ships_references_for_its_present_task(env):
    assert is_task_of(env, Task(**reference_of(env).task)), "run dose-env references --measure"
    table = reference_losses(f"dose_env:{env}")
    assert {"random", "ewoc"} <= set(table.index)
    for _, row in table.dropna(subset="value").iterrows():
        assert row.value == pytest.approx(row.loss, abs=0.003 * row.loss + 3 * row.loss_mcse)


def test_the_command_makes_a_shipped_file_again(tmp_path, capsys):
    assert (
        main(["references", "DoseFinding-UnknownCurve-v0", "--measure", "--out", str(tmp_path)])
        == 0
    )
    (path,) = tmp_path.iterdir()
    made, shipped = json.loads(path.read_text()), reference_of(path.stem).to_json()
    for name, row in shipped["policies"].items():
        assert made["policies"][name] == pytest.approx(row, rel=1e-4)
    assert made["command"] in capsys.readouterr().out


def test_the_answers_are_those_found_independently(capsys):
    assert reference_losses(NOISY).value["optimal"] == pytest.approx(0.0603, rel=0.01)
    best = reference_losses(LIMITED).loc["constrained-optimal"]
    assert (best.value, best.rae) == pytest.approx((0.0420, 0.0420), rel=0.02)
    assert best.npd == pytest.approx(0.4, rel=0.02)
    lost = reference_losses("DoseFinding-RandomCurve-v0").unreachable["ewoc"]
    assert lost == pytest.approx(0.038, abs=0.002)
    assert reference_losses("DoseFinding-UnknownCurve-v0").unreachable["ewoc"] == 0
    assert main(["references"]) == 0
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 80


def test_each_point_of_the_front_is_the_best_for_its_weights():
    env = mo_gym.make(VECTOR).unwrapped
    front, points = np.array(env.pareto_front(gamma=1)), reference_of(VECTOR).front
    assert [point.weights for point in points] == _references.FRONT_WEIGHTS
    assert np.array_equal(gym.make_vec(VECTOR, 2).unwrapped.pareto_front(), front)
    by_weights = {point.weights: point for point in points}
    for returns, point in zip(front, points, strict=True):
        assert -returns @ point.weights == pytest.approx(point.value, rel=0.015)
        assert returns @ point.weights > 1.003 * (front @ point.weights).max()
    for price, wanted in PRICED.items():
        point = by_weights[price, 0, 1]
        assert (point.value, point.npd, point.rae) == pytest.approx(wanted, rel=0.04)


@pytest.mark.parametrize(
    "change", [{"protocol": {"patients": 9}}, {"scenario": "linear"}, {"model": "1pld"}]
)
def test_a_changed_task_has_no_front(change):
    for env in gym.make(VECTOR, **change), gym.make_vec(VECTOR, 2, **change):
        with pytest.raises(ValueError, match="no known front"):
            env.unwrapped.pareto_front()


def test_a_discounted_front_is_refused():
    with pytest.raises(ValueError, match="gamma must be 1"):
        gym.make(VECTOR).unwrapped.pareto_front(0.99)


def test_mo_gymnasiums_linear_reward_is_the_scalar_one():
    weighted = LinearReward(mo_gym.make(VECTOR), weight=np.array([1 / 45, 1 / 45, 1]))
    for seed in range(5):
        ours, theirs = (play(env, EWOC(), seed=seed)[0] for env in (gym.make(NOISY), weighted))
        assert ours == pytest.approx(theirs, abs=1e-15)


def test_a_study_of_that_trial_is_plotted_against_the_front(tmp_path):
    run_study({"env": LIMITED, "trials": 20, "policies": ["ewoc", "random"]}, tmp_path)
    assert main(["plot", str(tmp_path)]) == 0
    assert (tmp_path / "plots/front.png").exists()


def test_the_envs_tell_their_cost_limit():
    assert gym.make(LIMITED).unwrapped.cost_limit == 0.4
    assert gym.make_vec(LIMITED, 2, cost_limit=1).unwrapped.cost_limit == 1
    assert gym.make(NOISY).unwrapped.cost_limit is None
    with pytest.raises(ValueError, match="cost_limit must be"):
        gym.make(LIMITED, cost_limit=-1)


def test_a_policy_that_breaks_the_limit_ranks_below_all_that_keep_it(capsys):
    policies = {"random": "random", "ewoc": "ewoc", "hold": lambda s: 6, "creep": lambda s: 15}
    results = evaluate(policies, env=LIMITED, trials=100)
    summary = results.summary()
    assert summary.rae_mean.idxmin() == "ewoc"
    assert summary.limit_met.tolist() == [False, False, True, True]
    assert summary["rank"].to_dict() == {"creep": 1, "hold": 2, "ewoc": 3, "random": 4}
    assert summary.cost.equals(summary.npd_mean)
    excess = (summary.rae_mean / 0.0420).tolist()
    assert (summary.rae_excess + 1).tolist() == pytest.approx(excess, rel=0.02)

    changed = evaluate(["ewoc"], env=LIMITED, scenario="linear", trials=1).summary()
    assert changed.rae_excess.isna().all()
    assert main(["benchmark", "random", "--env", LIMITED, "--trials=100"]) == 0
    assert "Within 0.4" in capsys.readouterr().out


def test_unreachable_has_the_mean_of_the_papers_bound_and_is_never_avoided():
    trials = evaluate(["ewoc"], trials=50_000, weights="precision").trials
    bound = 2 * reachability_bound(TrialState.from_history([], []))
    assert trials.unreachable.mean() == pytest.approx(bound, abs=3 * trials.unreachable.sem())
    assert (trials.unreachable <= 2 * trials.rae + 1e-12).all()


@pytest.mark.parametrize(
    ("protocol", "mtd", "nearest"),
    [
        ({"max_step": 7}, 50, 50),
        ({"max_step": 2}, 50, 34),
        ({"start_dose": 30}, 20, 30),
        ({"start_dose": 30, "only_escalation": False, "max_fall": 0.5}, 20, 23),
        ({"dose_levels": [6, 20, 45, 60], "max_step": None}, 55, 60),
        ({"dose_levels": [6, 12, 18, 24, 30], "max_step": 9, "patients": 9}, 50, 18),
    ],
)
def test_unreachable_goes_by_the_doses_that_exist_within_reach(protocol, mtd, nearest):
    results = evaluate(
        ["ewoc"], trials=1, scenario={"name": "linear", "mtd": mtd}, protocol=protocol
    )
    assert results.summary().unreachable_mean.item() == pytest.approx(abs(nearest - mtd) / mtd)
