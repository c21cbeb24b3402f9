"""Exact regret, against the paired difference that it stands in for."""

import numpy as np
import pandas as pd
import pytest

from dose_env import TrialState
from dose_env.experiments import evaluate, load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.studies import _summary
from dose_env.policies import BatchPolicy, BayesOptimal, Random
from tests.support import make

WIDE, NOISY = "DoseFinding-WideStep-v0", "DoseFinding-Noisy-v0"
SHORT = {"patients": 12, "max_step": 20.0}


class Shaky(BatchPolicy):
    """The optimum, pulled a fifth of the way to a random dose."""

    def decide(self, batch):
        return 0.8 * BayesOptimal().decide(batch) + 0.2 * Random().decide(batch)


@pytest.mark.parametrize(("env", "trials"), [(WIDE, 10_000), (NOISY, 3000)])
def test_it_agrees_with_the_paired_difference(env, trials):
    policies = {name: name for name in ("ewoc", "exact-rollout", "ppo", "optimal")}
    results = evaluate(policies | {"shaky": Shaky()}, env=env, trials=trials, exact_regret=True)
    summary, value = (
        results.summary(),
        BayesOptimal().value(TrialState.from_history([], [], env=env)),
    )
    allowed = 2 * (summary.regret_high - summary.regret) / 1.96 + 0.003 * value
    assert (abs(summary.exact_regret - summary.regret) <= allowed).all()
    assert summary.excess_high.tolist() == pytest.approx(
        (summary.exact_regret_high / value).tolist()
    )

    regrets = results.trials.groupby("policy", observed=True).exact_regret
    assert not regrets.get_group("optimal").any()
    assert regrets.min().min() == 0
    assert results.regret_by_cohort().sum().tolist() == pytest.approx(summary.exact_regret.tolist())


def test_noisy_has_the_value_that_was_found_independently():
    start = TrialState.from_history([], [], env=NOISY)
    assert BayesOptimal().value(start) == pytest.approx(0.0603, rel=0.01)


@pytest.mark.parametrize("levels", [None, [6, 20, 35, 45, 60, 75]])
def test_it_is_the_sum_of_q_gaps_at_the_admitted_doses(levels):
    def wild(state):
        return state.last_dose + state.rng().uniform(-20, 50)

    protocol = SHORT | {"dose_levels": levels}
    results = evaluate({"wild": wild}, trials=20, protocol=protocol, exact_regret=True)
    env, gaps = make(protocol=protocol, actions="dose"), np.zeros((20, 4))
    for trial, seed in enumerate(results.trials.seed):
        env.reset(seed=seed)
        while not (state := env.unwrapped.state).done:
            given = env.step([wild(state)])[-1]["dose"]
            q = BayesOptimal().q_values(state, [given]).item()
            gaps[trial, state.n // 3] = max(q - BayesOptimal().value(state), 0)
    assert results.trials.overruled.sum() > 20
    assert results.trials.exact_regret.to_numpy() == pytest.approx(gaps.sum(axis=1))
    assert results.regret_by_cohort().wild.to_numpy() == pytest.approx(gaps.mean(axis=0))
    errors = pd.DataFrame(gaps).sem().to_numpy()
    assert results.regret_by_cohort("mcse").wild.to_numpy() == pytest.approx(errors)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"env": "DoseFinding-3PND-v0"}, "not under 3pnd"),
        ({"env": "DoseFinding-UnknownCurve-v0"}, "scenario must be 'prior', not 'random'"),
        ({"protocol": {"patients": 450}}, "too large"),
    ],
)
def test_a_task_with_no_known_optimum_is_refused(arguments, reason):
    with pytest.raises(ValueError, match=f"exact regret needs .*{reason}"):
        evaluate(["ewoc"], exact_regret=True, **arguments)


def test_without_it_there_is_none():
    results = evaluate(["ewoc"], trials=2)
    assert "exact_regret" not in results.summary()
    with pytest.raises(ValueError, match="exact_regret=True"):
        results.regret_by_cohort()


def test_a_study_gives_what_evaluate_does_even_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(_summary, "BLOCK_ROWS", 100)
    names, limited = ["ewoc", "random"], "DoseFinding-Constrained-v0"
    task = {"weights": "balanced", "env": limited, "exact_regret": True, "trials": 200}
    pooled = run_study(task | {"policies": names, "protocols": SHORT}, tmp_path)
    wanted, study = evaluate(names, protocol=SHORT, **task), load(tmp_path)
    for summary in pooled, study.summary():
        pd.testing.assert_frame_equal(summary.droplevel([0, 1, 2, 3]), wanted.summary())
    for table in (
        study.select().regret_by_cohort(),
        study.regret_by_cohort().droplevel([0, 1, 2, 3], 1),
    ):
        pd.testing.assert_frame_equal(table, wanted.regret_by_cohort())
    assert main(["plot", str(tmp_path)]) == 0
    assert (tmp_path / "plots/regret-by-cohort.png").exists()
    assert not (tmp_path / "plots/front.png").exists()


def test_a_study_refuses_it_before_writing(tmp_path):
    study = {"scenarios": ["prior", "linear"], "exact_regret": True}
    with pytest.raises(ValueError, match=r"1pld, linear.*exact regret needs"):
        run_study(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_prints_it(capsys):
    assert main(["benchmark", "optimal", "--env", WIDE, "--trials=50", "--exact-regret"]) == 0
    table = capsys.readouterr().out.split("Exact regret")[1].splitlines()
    regrets = dict(row.split()[:2] for row in table[2:4])
    assert float(regrets["ewoc"]) > float(regrets["optimal"]) == 0
