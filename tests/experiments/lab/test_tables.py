"""Each task's own measures, against `evaluate`'s."""

import numpy as np
import pytest

from dose_env.experiments import evaluate, run_study
from dose_env.experiments.lab import _html, _tables
from dose_env.experiments.plots import read_panels
from dose_env.experiments.studies import open_finished
from dose_env.trial import STOP

POLICIES = ["ewoc", "random"]


def tables_of(path, **study):
    run_study({"trials": 16, "policies": POLICIES} | study, path)
    folder = open_finished(path)
    (panel,) = read_panels(folder, range(len(folder.plans)))
    return folder, list(_tables.comparison(folder, 0, panel).values())


def test_binary_has_pcs_and_selections(tmp_path):
    folder, (means, selections) = tables_of(tmp_path, env="DoseFinding-Binary-v0")
    results = evaluate(POLICIES, env="DoseFinding-Binary-v0", trials=16)
    right = results.trials.assign(right=results.trials["loss"] == 0)
    assert means["PCS, %"].tolist() == [
        100 * right.query("policy == @p")["right"].mean() for p in POLICIES
    ]
    chosen = right.query("policy == 'ewoc'")["final_dose"]
    assert selections.loc[0, ["None", "3"]].tolist() == pytest.approx(
        [100 * chosen.isna().mean(), 100 * (chosen == 3).mean()]
    )
    assert "57.7%" in _tables.known_answer(folder.study.task(folder.study.tasks[0]), None)
    for trial in range(4):
        row = _tables.primary_summaries(folder, [0], trial)
        assert (row["Right"] == "yes").tolist() == (row["Loss"] == 0).tolist()


def test_where_no_dose_is_tolerable_the_mtd_is_none(tmp_path):
    scenario = {"risks": [0.9] * 6, "right": []}
    folder, _ = tables_of(tmp_path, env="DoseFinding-Binary-v0", scenarios=scenario, trials=1)
    row = _tables.primary_summaries(folder, [0], 0).iloc[0]
    assert row[["Final dose", "True MTD", "Right"]].tolist() == [STOP, STOP, "yes"]


def test_constrained_is_judged_by_its_limit(tmp_path):
    _, (limit, means) = tables_of(tmp_path, env="DoseFinding-Constrained-v0")
    expected = evaluate(POLICIES, env="DoseFinding-Constrained-v0", trials=16).summary()
    assert limit["Limit met"].tolist() == ["no", "no"]
    assert limit["NPD"].tolist() == expected["cost"].tolist()
    np.testing.assert_allclose(limit["95% interval"].tolist(), expected[["cost_low", "cost_high"]])
    np.testing.assert_allclose(limit["RAE above the best, %"], 100 * expected["rae_excess"])
    assert "PCS, %" not in means


def test_one_policy_compares_models_and_one_trial_has_no_interval(tmp_path):
    study = {"policies": ["ewoc"], "models": ["1pld", "2pld"], "scenarios": "linear", "trials": 1}
    _, (means,) = tables_of(tmp_path, **study)
    assert means["Model"].tolist() == ["1pld", "2pld"]
    assert "nan" not in str(_html.table("", means)[0])
