"""The comparison plots, and `dose-env plot`."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from dose_env.experiments import load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.plots._comparisons import comparisons
from dose_env.experiments.plots._panels import read_panels
from dose_env.experiments.plots._trial import SavedTrial
from dose_env.experiments.studies._folder import Folder

ODD = "_<b>$\\oops$"
STUDY = {
    "trials": 20,
    "scenarios": ["prior", "linear"],
    "protocols": {"patients": 9, "max_step": 30},
    "policies": {ODD: "random", "ewoc": "ewoc"},
    "units": {"dose": "mg/m²"},
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots") / "run"
    run_study(STUDY, folder)
    return folder


def test_the_plots_show_the_studys_figures(saved):
    folder, results = Folder.open(saved), load(saved)
    figures = comparisons(read_panels(folder, [0, 1]), folder.study.units)
    row = results.select(scenario="linear").summary().loc[ODD]

    point, _, (bar,) = figures["loss-differences"].axes[1].containers[0]
    assert point.get_xdata() == pytest.approx([row["loss_diff"]])
    assert bar.get_segments()[0][:, 0] == pytest.approx(
        row[["loss_diff_low", "loss_diff_high"]].tolist()
    )
    for name, metric in ("dlts", "npd_mean"), ("overdoses", "npo_mean"):
        point = figures[f"{name}-against-error"].axes[1].containers[0][0]
        assert point.get_xydata()[0] == pytest.approx([100 * row["rae_mean"], row[metric]])

    relative, absolute = figures["dose-paths"].axes
    cohorts = results.cohorts.query("scenario == 'linear' and policy == 'ewoc'")
    assert absolute.lines[1].get_ydata() == pytest.approx(
        cohorts.groupby("cohort")["dose"].median().tolist()
    )
    assert (relative.get_ylabel(), absolute.get_ylabel()) == (
        "Dose (% of the true MTD)",
        "Dose (mg/m²)",
    )
    assert len(figures["dose-paths"].legends[0].get_texts()) == 3


def test_a_study_of_one_policy_compares_its_models(tmp_path):
    models = {"usual": "1pld", "wary": {"name": "1pld", "sigma": 0.5}}
    run_study({"trials": 4, "models": models, "scenarios": "linear"}, tmp_path)
    (panel,) = read_panels(Folder.open(tmp_path), [0, 1])
    losses = load(tmp_path).summary()["loss_mean"].to_numpy()
    assert panel.summary["loss_diff"].to_dict() == pytest.approx(
        {"usual": 0, "wary": np.diff(losses)[0]}
    )


def test_a_study_with_no_true_mtd_has_no_errors_to_plot(tmp_path):
    run_study({"env": "DoseFinding-AGT-v0", "trials": 2, "policies": ["ewoc", "random"]}, tmp_path)
    assert load(tmp_path).trials[["npo", "btm", "rae"]].isna().all(axis=None)
    assert main(["plot", str(tmp_path)]) == 0
    written = {path.stem for path in (tmp_path / "plots").iterdir()}
    by_level = {f"{name}-by-level" for name in ("selected", "patients", "dlts")}
    assert written == {"loss-differences", "dose-paths", "trial-0", *by_level}


def test_a_saved_trial_is_replayed_with_its_truth(saved):
    row = load(saved).select(scenario="prior").trials.iloc[13]
    trial = SavedTrial.read(Folder.open(saved), 0, 0, 13)
    assert trial.truth.mtd[0] == row["true_mtd"]
    assert trial.states[-1].last_dose - row["true_mtd"] == row["btm"]


def test_every_format(saved, tmp_path, capsys):
    flags = "--format", "png", "svg", "pdf", "gif", "--scenario", "linear", "--trial", "2"
    assert main(["plot", str(saved), "--out", str(tmp_path), *flags]) == 0
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(map(str, tmp_path.iterdir()))
    assert len(list(tmp_path.iterdir())) == 5 * 3 + 1
    assert (tmp_path / "dose-paths.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "loss-differences.svg").getroot().tag.endswith("svg")
    with Image.open(tmp_path / "trial-2.gif") as gif, Image.open(tmp_path / "trial-2.png") as png:
        assert (gif.n_frames, gif.size) == (4, png.size)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trial 20", "trial must be from 0 to 19"),
        ("--cohort 4", "cohort must be from 0 to 3"),
        ("--policy ewok", "Did you mean 'ewoc'"),
        ("--scenario sqrt", "Choose from: prior, linear"),
        ("--format jpg", "jpg"),
    ],
)
def test_a_mistake_gets_one_line(saved, capsys, flags, message):
    assert main(["plot", str(saved), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (saved / "plots").exists()


def test_dose_paths_are_not_shares_of_an_mtd_of_zero(tmp_path):
    scenario = [{"risks": [0.5, 0.6], "right": []}, {"risks": [0.01, 0.1]}]
    protocol = {"min_dose": 0, "start_dose": 0, "dose_levels": [0, 3], "outcome": "binary"}
    study = {"scenarios": {"both": scenario}, "protocols": protocol, "policies": ["random"]}
    run_study(study | {"trials": 10}, tmp_path)
    saved = Folder.open(tmp_path)
    (axes,) = comparisons(read_panels(saved, [0]), saved.study.units)["dose-paths"].axes
    assert "%" not in axes.get_ylabel()
    assert [line.get_label() for line in axes.lines] == ["random"]
