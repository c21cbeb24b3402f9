"""What a study computes and stores."""

import csv
import json
import shutil
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dose_env.experiments import Results, evaluate, load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.studies import _summary
from dose_env.experiments.studies._folder import Folder, sole_writer
from dose_env.policies import Random
from tests.experiments.commands import contents, editing_manifest
from tests.support import make, play

STUDY = {
    "trials": 37,
    "seed": 5,
    "scenarios": ["prior", "exponential"],
    "protocols": {"wide": {"max_step": 10, "patients": 20}, "paper": {}},
    "policies": ["random", "ewoc"],
}
LABELS = ["model", "scenario", "protocol", "weights", "policy"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "run"
    run_study(STUDY, folder)
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


@pytest.mark.parametrize("scenario", STUDY["scenarios"])
@pytest.mark.parametrize("protocol", STUDY["protocols"])
def test_each_task_is_what_evaluate_gives(saved, scenario, protocol):
    ours = load(saved).select(scenario=scenario, protocol=protocol)
    fields = STUDY["protocols"][protocol]
    expected = evaluate(STUDY["policies"], trials=37, seed=5, scenario=scenario, protocol=fields)
    columns = ours.trials[expected.trials.columns]
    pd.testing.assert_frame_equal(columns, expected.trials, check_exact=True)
    pd.testing.assert_frame_equal(ours.summary(), expected.summary())


def test_select_says_what_is_missing(saved):
    with pytest.raises(ValueError, match="choose one protocol from: wide, paper"):
        load(saved).select(scenario="prior")
    with pytest.raises(ValueError, match="Did you mean 'wide'"):
        load(saved).select(protocol="wid")


def test_cohort_records_are_those_of_the_env(saved):
    results = load(saved)
    wanted = "scenario == 'exponential' and protocol == 'wide' and policy == 'random'"
    env = make(scenario="exponential", protocol=STUDY["protocols"]["wide"])
    for row in results.trials.query(wanted).itertuples():
        _, infos = play(env, Random(), seed=row.seed)
        cohorts = results.cohorts.query(f"{wanted} and trial == {row.trial}")
        assert cohorts["cohort"].tolist() == list(range(1, len(infos) + 1))
        assert cohorts["dose"].tolist() == pytest.approx([info["dose"] for info in infos])
        assert cohorts["dlts"].cumsum().tolist() == [info["dlts"] for info in infos]
        responses = np.concatenate(cohorts["responses"].tolist())
        assert responses == pytest.approx(env.unwrapped.state.responses)
        assert cohorts["dose"].between(cohorts["admissible_low"], cohorts["admissible_high"]).all()


def test_trials_that_stop_early_have_only_their_own_cohorts(saved):
    results = load(saved)
    assert (results.trials["stop_reason"] == "dlt_limit").any()
    totals = results.cohorts.groupby([*LABELS, "trial"], sort=False, observed=True)
    assert totals["patients"].sum().tolist() == results.trials["patients"].tolist()
    assert totals["dlts"].sum().tolist() == results.trials["npd"].tolist()


def test_the_files_open_in_plain_pandas(saved):
    results = load(saved)
    assert isinstance(results, Results)
    trials = pd.read_csv(saved / "trials.csv", engine="pyarrow")
    assert trials.to_dict("list") == results.trials.to_dict("list")
    assert len(pd.read_parquet(saved / "cohorts")) == len(results.cohorts)
    summary = pd.read_csv(saved / "summary.csv", index_col=LABELS)
    pd.testing.assert_frame_equal(summary, results.summary())


def test_the_manifest_holds_enough_to_run_the_study_again(saved, tmp_path):
    manifest = json.loads((saved / "study.json").read_text())
    assert manifest["format"] == 2
    assert manifest["versions"]["numpy"] == np.__version__
    assert manifest["study"]["protocols"]["wide"]["alpha"] == 0.05
    run_study(load(saved).settings, tmp_path / "again", workers=2)
    assert contents(tmp_path / "again") == contents(saved)


@pytest.mark.parametrize("rows", [1, 20, 50])
def test_a_summary_in_blocks_is_the_summary_of_the_whole(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(_summary, "BLOCK_ROWS", rows)
    run_study({"trials": 37 + rows % 4, "policies": ["random", "ewoc", "optimal"]}, tmp_path)
    in_blocks = _summary.summarise(Folder.open(tmp_path))
    pd.testing.assert_frame_equal(in_blocks, load(tmp_path).summary(), rtol=1e-10, atol=1e-7)
    assert in_blocks["gap_closed"].notna().all()


def test_memory_does_not_grow_with_the_trials(tmp_path, monkeypatch):
    monkeypatch.setattr(_summary, "BLOCK_ROWS", 10_000)
    peaks = []
    for trials in 100, 40_000, 200_000:
        default = pa.default_memory_pool()
        pa.set_memory_pool(pool := pa.proxy_memory_pool(default))
        POOLS.append(pool)
        tracemalloc.start()
        try:
            run_study({"trials": trials, "protocols": {"patients": 6}}, tmp_path / str(trials))
            peaks.append(tracemalloc.get_traced_memory()[1] + pool.max_memory())
        finally:
            tracemalloc.stop()
            pa.set_memory_pool(default)
    # Holding even one column of the extra trials would take 8 bytes each.
    assert peaks[2] - peaks[1] < 4 * 160_000


POOLS = []  # a pool must outlive whatever was allocated from it


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "@SUM(A1)", "-2", "1-2", "007", "1e5", "NA", "'x", "Mar-3"]
    plain = ["3+3", "1pld", 'a "b", c', "../up"]
    run_study({"trials": 1, "policies": dict.fromkeys(risky + plain, "ewoc")}, tmp_path)
    for name in "trials.csv", "summary.csv":
        with (tmp_path / name).open(encoding="utf-8", newline="") as file:
            cells = [row["policy"] for row in csv.DictReader(file)]
        assert cells == [f"'{label}" for label in risky] + plain
    assert load(tmp_path).trials["policy"].tolist() == risky + plain


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="not an empty folder"):
        run_study(STUDY, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]


def test_two_runs_cannot_share_a_folder(copy):
    with sole_writer(copy), pytest.raises(ValueError, match="another run is writing"):
        run_study(STUDY, copy)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [('{"format": 3}', "has format 3"), ("{", "damaged"), ("[]", "damaged"), (None, "no study")],
)
def test_load_explains_a_bad_folder(tmp_path, manifest, message):
    if manifest:
        (tmp_path / "study.json").write_text(manifest)
    with pytest.raises(ValueError, match=message):
        load(tmp_path)


def test_load_imports_nothing_that_a_run_names(copy):
    with editing_manifest(copy) as manifest:
        manifest["study"]["policies"]["random"] = "this:s"
    assert load(copy).settings["policies"]["random"] == "this:s"
    assert "this" not in sys.modules


def test_a_task_that_cannot_run_is_refused_before_anything_is_written(tmp_path):
    study = {"scenarios": {"name": "sqrt", "mtd": 70}, "protocols": [{}, {"max_dose": 60}]}
    with pytest.raises(ValueError, match=r"max_dose=60, balanced: the scenario's mtd"):
        run_study(study, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_command_prints_the_summary(tmp_path, capsys):
    (tmp_path / "study.toml").write_text('trials = 4\nscenarios = ["linear", "sqrt"]')
    command = ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "run")]
    assert main(command) == 0
    assert "1pld, sqrt, default, balanced" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    losses = [row["loss_mean"] for row in json.loads(capsys.readouterr().out)["summary"]]
    assert losses == load(tmp_path / "run").summary()["loss_mean"].tolist()
    assert main([*command, "--workers", "2", "--scheduler", "tcp://127.0.0.1:1"]) == 2
    assert "not both" in capsys.readouterr().err
