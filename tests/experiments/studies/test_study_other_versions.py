"""A folder from another version opens, is checked as far as it can be, and is never changed."""

import shutil

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dose_env
from dose_env.experiments import load, run_study
from dose_env.experiments.cli import main
from tests.experiments.studies.watching import computing
from tests.support import ROOT

STORED = ROOT / "tests/release/stored"
FIRST, SECOND = "0000-0000-000000000.parquet", "0000-0000-000000001.parquet"
RANDOMS = "0000-0001-000000000.parquet"


def everything(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_refused(study, folder, message):
    before = everything(folder)
    with pytest.raises(ValueError, match=message):
        run_study(study, folder)
    assert everything(folder) == before


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(STORED / "folder-1", tmp_path / "run")


@pytest.fixture(params=["format 1", "format 2"])
def folder(request, tmp_path, monkeypatch):
    if request.param == "format 1":
        return request.getfixturevalue("released")
    with monkeypatch.context() as earlier:
        earlier.setattr(dose_env, "__version__", "0.0.9")
        run_study(STORED / "study-1.toml", tmp_path / "run")
    return tmp_path / "run"


def test_its_own_file_gives_its_results(folder, capsys):
    before = everything(folder)
    assert main(["run", str(STORED / "study-1.toml"), "--out", str(folder)]) == 0
    assert "Nothing was run: these are the results that dose-env 0." in capsys.readouterr().out
    assert everything(folder) == before


def test_it_does_not_grow(folder):
    settings = load(folder).settings
    for growth in {"trials": 3}, {"policies": ["ewoc", "random", "optimal"]}:
        assert_refused(settings | growth, folder, "no other version adds to it. Run this file into")


def test_it_is_not_restored(folder):
    settings, chunk = load(folder).settings, min(folder.glob("cohorts/*"))
    chunk.unlink()
    message = f"{chunk.name} is missing.* again with that version, or run it into a new folder"
    assert_refused(settings, folder, message)
    with pytest.raises(ValueError, match=message):
        load(folder)
    (folder / "study.json").write_text("{")
    assert_refused(settings, folder, r"study\.json: is damaged")


@pytest.mark.parametrize("name", ["trials.csv", "summary.csv"])
@pytest.mark.parametrize("cut", ["a line", "a digit", "all"])
def test_a_cut_off_csv_is_named_and_the_chunks_still_open(folder, name, cut):
    whole, data = load(folder), (folder / name).read_bytes()
    kept = {"a line": data[: data.rindex(b"\n", 0, -1) + 1], "a digit": data[:-2], "all": b""}
    (folder / name).write_bytes(kept[cut])
    with pytest.warns(UserWarning, match=f"{name} is (cut off|damaged)"):
        pd.testing.assert_frame_equal(load(folder).trials, whole.trials)
    assert_refused(whole.settings, folder, f"{name} is")


def test_an_unfinished_one_opens_as_far_as_it_got(tmp_path, monkeypatch):
    study = {"trials": 2, "scenarios": ["linear", "sqrt", "prior"], "policies": ["random", "ewoc"]}
    whole = run_study(study, tmp_path / "whole")
    with monkeypatch.context() as earlier, computing(stop_after=7):
        earlier.setattr(dose_env, "__version__", "0.0.9")
        with pytest.raises(KeyboardInterrupt):
            run_study(study, tmp_path / "run")
    assert_refused(study, tmp_path / "run", "dose-env 0.0.9 left unfinished")

    with pytest.warns(UserWarning, match="at 7 of 12 trials. Go on with dose-env 0.0.9"):
        results = load(tmp_path / "run")
    assert len(results.trials) == results.cohorts["cohort"].eq(1).sum() == 7
    summary = results.summary()
    pd.testing.assert_frame_equal(summary[:2], whole[:2])
    assert summary["loss_mean"].tolist() == whole["loss_mean"][:3].tolist()
    assert summary["loss_diff"].isna().tolist() == [False, False, True]  # EWOC had not finished
    with pytest.raises(ValueError, match="no policy has finished 1pld, prior"):
        results.select(scenario="prior")


def test_so_does_one_of_format_1(released):
    settings = load(released).settings
    for name in "summary.csv", "trials.csv", "trials/0000-0001-000000001.parquet":
        (released / name).unlink()
    assert_refused(settings, released, "dose-env 0.1.0 left unfinished")
    with pytest.warns(UserWarning, match="at 3 of 4 trials"):
        results = load(released)
    assert (len(results.trials), len(results.cohorts), len(results.summary())) == (3, 6, 1)


@pytest.mark.parametrize("table", ["trials", "cohorts"])
@pytest.mark.parametrize("source", [SECOND, RANDOMS, f"../trials/{RANDOMS}"])
def test_format_1_shows_a_chunk_copied_over_another(released, table, source):
    shutil.copy(released / table / source, released / table / FIRST)
    with pytest.raises(ValueError, match=rf"{table}/{FIRST} is damaged\. .* move the named chunks"):
        load(released)


@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        ("trials", "seed", "has the seeds of another study"),
        ("trials", "loss", "and trials.csv disagree"),
        ("cohorts", "dlts", "does not add up"),
    ],
)
def test_format_1_shows_changed_values_that_it_holds_twice(released, table, column, message):
    rows = pq.read_table(path := released / table / SECOND)
    changed = rows.set_column(
        rows.column_names.index(column), column, [rows[column].to_numpy() + 1]
    )
    pq.write_table(changed, path)
    with pytest.raises(ValueError, match=f"{table}/{SECOND} {message}"):
        load(released)


def test_format_1_shows_the_summary_of_another_study(released):
    summary = pd.read_csv(released / "summary.csv")
    summary.assign(loss_mean=summary["loss_mean"] * 1.000001).to_csv(
        released / "summary.csv", index=False
    )
    with pytest.warns(UserWarning, match="summary.csv is damaged"):
        load(released)


def test_format_1_shows_a_column_of_another_type(released):
    rows = pq.read_table(path := released / "cohorts" / FIRST)
    pq.write_table(rows.set_column(0, "model", rows["model"].cast(pa.string())), path)
    with pytest.raises(ValueError, match=f"cohorts/{FIRST} is damaged"):
        load(released)


def test_format_1_suspects_a_manifest_that_its_chunks_do_not_fit(released):
    manifest = released / "study.json"
    manifest.write_text(manifest.read_text().replace('"seed": 7', '"seed": 6'))
    with pytest.raises(ValueError, match=r"contradict study\.json, so suspect that"):
        load(released)
