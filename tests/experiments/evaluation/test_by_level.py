"""Results by level, from `evaluate`, a study, the command line and the plots."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from dose_env.experiments import evaluate, load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.plots import comparisons, read_panels
from dose_env.experiments.studies import open_finished
from dose_env.experiments.studies._seal import seal
from dose_env.policies import ThreePlusThree
from tests.experiments.commands import editing_manifest
from tests.support import make, play, standard_error

LEVELS = [5, 20, 35, 50]
PROTOCOL = {
    "dose_levels": LEVELS,
    "start_dose": 5,
    "max_step": "level",
    "only_escalation": False,
    "overdose_control": False,
    "patients": 20,
    "dlt_limit": 3,
}
CHOSEN = PROTOCOL | {"estimate": "chosen", "start_dose": 20, "dose_levels": LEVELS[1:]}
POLICIES = ["boin", "3+3"]
RUN = {"trials": 60, "seed": 2}


@pytest.mark.parametrize("protocol", [PROTOCOL, CHOSEN], ids=["last dose", "chosen"])
def test_the_table_matches_trials_played_by_hand(protocol):
    results = evaluate(["3+3"], scenario="random", protocol=protocol, **RUN)
    env = make(scenario="random", protocol=protocol, actions="levels")
    doses, counts = np.array([0, *protocol["dose_levels"]]), []
    for trial in results.trials.itertuples():
        play(env, ThreePlusThree(), seed=trial.seed)
        state = env.unwrapped.state
        at = state.doses[:, None] == doses
        selected = doses == np.nan_to_num(trial.final_dose)
        counts.append([selected, at.sum(axis=0), (state.responses >= 3) @ at.astype(int)])
    table, errors = (results.by_level(name).loc["3+3"] for name in ("mean", "mcse"))
    measures = ["selected", "patients", "dlts"]
    assert table.dose.fillna(0).tolist() == doses.tolist()
    assert np.transpose(table[measures].to_numpy()) == pytest.approx(np.mean(counts, axis=0))
    expected = np.apply_along_axis(standard_error, 0, np.array(counts))
    assert np.transpose(errors[measures].to_numpy()) == pytest.approx(expected)
    assert (table.selected[0] > 0) == (protocol is CHOSEN)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    protocols = {"last": PROTOCOL, "chosen": CHOSEN, "any dose": {}}
    study = {"scenarios": "random", "protocols": protocols, "policies": POLICIES} | RUN
    run_study(study, path := tmp_path_factory.mktemp("levels"))
    return path


def test_a_study_gives_what_evaluate_does(folder):
    study = load(folder)
    table = study.by_level().droplevel(["model", "scenario", "weights"])
    assert table.index.unique("protocol").tolist() == ["last", "chosen"]
    for label, protocol in ("last", PROTOCOL), ("chosen", CHOSEN):
        expected = evaluate(POLICIES, scenario="random", protocol=protocol, **RUN).by_level()
        pd.testing.assert_frame_equal(study.select(protocol=label).by_level(), expected)
        pd.testing.assert_frame_equal(table.xs(label, level="protocol"), expected)
    with pytest.raises(ValueError, match="dose_levels"):
        study.select(protocol="any dose").by_level()


def test_a_folder_from_before_final_doses_were_kept(tmp_path):
    run_study({"scenarios": "random", "protocols": PROTOCOL, "policies": POLICIES} | RUN, tmp_path)
    expected = evaluate(POLICIES, scenario="random", protocol=PROTOCOL, **RUN).by_level()
    for path in (tmp_path / "trials").glob("*.parquet"):
        pq.write_table(pq.read_table(path).drop_columns("final_dose"), path)
        path.write_bytes(seal(f"trials/{path.name}", path.read_bytes()))
    with editing_manifest(tmp_path) as manifest:
        for protocol in manifest["study"]["protocols"].values():
            del protocol["estimate"]
    pd.testing.assert_frame_equal(load(tmp_path).select().by_level(), expected)


def test_the_plots_draw_the_table(folder):
    saved = open_finished(folder)
    figures = comparisons(read_panels(saved, [0, 1, 2]), saved.study.units)
    table = load(folder).select(protocol="chosen").by_level().loc["3+3"]
    _, chosen = figures["selected-by-level"].axes
    line, none = chosen.lines[2:]
    assert [*none.get_ydata(), *line.get_ydata()] == pytest.approx(100 * table.selected)
    assert "None" in [label.get_text() for label in chosen.get_xticklabels()]
    for measure in "patients", "dlts":
        line = figures[f"{measure}-by-level"].axes[1].lines[1]
        assert line.get_ydata() == pytest.approx(table[measure][1:])
    assert "dlts-by-level" not in comparisons(read_panels(saved, [2]), saved.study.units)


def test_the_benchmark_prints_every_level_within_80_columns(capsys):
    levels = [6 + 3.125 * level for level in range(23)]
    command = ["benchmark", '{"name": "crm", "link": "power", "restricted": false, "prior_sd": 2}']
    command += ["--trials", "20", "--max-step", "level", "--dose-levels", json.dumps(levels)]
    assert not main(command)
    lines = ("Dose " + capsys.readouterr().out.split("\nDose ", 1)[1]).splitlines()
    assert max(map(len, lines)) <= 80
    shown = [word for line in lines if line.startswith("Dose ") for word in line.split()[1:]]
    assert shown == ["None", *(f"{dose:g}" for dose in levels)]

    assert not main([*command, "--json"])
    rows = json.loads(capsys.readouterr().out)["levels"]
    assert [row["dose"] for row in rows[:24]] == [None, *levels]
    assert sum(row["selected"] for row in rows) == pytest.approx(2)


def test_run_prints_what_the_benchmark_does_under_short_labels(tmp_path, capsys):
    binary, policy = "DoseFinding-Binary-v0", '{"name": "crm", "link": "power"}'
    study = tmp_path / "study.toml"
    study.write_text(f"env = '{binary}'\ntrials = 50\npolicies = ['ewoc', '{policy}']")
    assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("curves, prior")
    assert main(["benchmark", policy, "--env", binary, "--trials", "50"]) == 0
    assert capsys.readouterr().out.split("Selected, %")[1] in printed.split("Selected, %")[1]


def test_a_study_tells_scenarios_of_risks_apart(tmp_path):
    scenarios = [{"risks": [0.1, 0.1, 0.2, 0.3, top, top], "right": [3]} for top in (0.4, 0.5)]
    study = {"env": "DoseFinding-Binary-v0", "scenarios": scenarios, "policies": ["boin"]}
    labels = run_study(study | {"trials": 2}, tmp_path).index.unique("scenario")
    assert labels.tolist() == ["risks=0.1,0.1,0.2,0.3,0.4,0.4", "risks=0.1,0.1,0.2,0.3,0.5,0.5"]
