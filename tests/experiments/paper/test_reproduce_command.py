"""`dose-env reproduce`, on as much of each table as runs in seconds."""

import json
import math

import gymnasium as gym
import pytest

from dose_env.experiments import evaluate
from dose_env.experiments.cli import main
from dose_env.experiments.paper import _tables, published_table
from dose_env.experiments.paper._rows import compare
from dose_env.policies import EWOC
from dose_env.scenarios._agt import AGT_MODELS
from dose_env.support._streams import study_seeds
from tests.support import play


@pytest.fixture
def reproduce(capsys):
    def reproduce(arguments):
        assert main(["reproduce", *arguments.split(), "--workers", "1"]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed)["rows"] if "--json" in arguments else printed

    return reproduce


def test_1pld_matches_the_paper_to_the_printed_digit(reproduce):
    rows = reproduce("ewoc --model 1PLD --json")
    assert [len(row["cells"]) for row in rows] == [4] * 7
    for row in rows:
        for cell in row["cells"].values():
            assert cell["ours"] == pytest.approx(cell["paper"], abs=0.005 + 1e-9)
            assert not cell["outside"]


def test_a_cell_that_is_off_is_marked(reproduce, monkeypatch):
    table = published_table("ewoc")
    table.loc[0, "npd_mean"] += 0.2
    monkeypatch.setattr(_tables, "published_table", lambda name: table)
    printed = reproduce("ewoc --model 1pld")
    assert "0.34 (0.06)   0.00 *" in printed
    assert "* 1 of 28 means" in printed


@pytest.mark.parametrize(
    ("mean", "errors", "same_patients", "z"),
    [
        (2.005, (0.3, 0.4), False, 2),
        (-0.005, (0.3, 0.4), True, -2.5),
        (1.004, (0, 0), True, 0),
        (1.006, (0, 0), True, math.inf),
    ],
)
def test_differences_are_in_standard_errors_after_rounding(mean, errors, same_patients, z):
    ours, paper = {"x_mean": mean, "x_mcse": errors[0]}, {"x_mean": 1, "x_mcse": errors[1]}
    cell = compare(ours, paper, {"x": 2}, same_patients=same_patients)["x"]
    assert (cell["z"], cell["outside"]) == (pytest.approx(z), z != 0)


def test_a_group_of_the_rollout_table_is_what_evaluate_gives(reproduce, monkeypatch):
    table = published_table("rollout")
    assert len(table) == 27
    monkeypatch.setattr(_tables, "published_table", lambda name: table[9:12])
    rows = reproduce("rollout --trials 5 --seed 2 --json")
    policies = {paths: {"name": "mc-rollout", "paths": paths} for paths in ("1000", "2000")}
    policies = {"ewoc": "ewoc", **policies, "exact": "exact-rollout", "optimal": "optimal"}
    expected = evaluate(policies, trials=5, seed=2, scenario="linear", protocol={"max_step": 7})
    losses = [row["cells"]["loss"] for row in rows]
    assert [loss["ours"]["mean"] for loss in losses] == expected.summary()["loss_mean"].tolist()
    assert [loss["paper"]["mean"] for loss in losses] == [0.0935, 0.0266, 0.0268, None, None]
    assert "7, balanced, mc-rollout B=2000" in reproduce("rollout --trials 2")


def test_the_case_measures_what_the_paper_reports(reproduce):
    (row,) = reproduce("agt --model 1pld --trials 2 --json")
    assert [cell["paper"] for cell in row["cells"].values()] == [100, 3, 82.93, 8, 10]

    paths = []
    for seed in study_seeds(0, range(2)).tolist():
        env = gym.make("DoseFinding-AGT-v0", model=AGT_MODELS["1pld"])
        _, infos = play(env, EWOC(), seed=seed)
        state, doses = env.unwrapped.state, [info["dose"] for info in infos]
        exceptions = sum(info["infeasible"] for info in infos)
        reached = doses.index(100) + 1 if 100 in doses else math.inf
        paths.append([doses[-1], state.dlts, state.belief.mtd_quantile(0.05), exceptions, reached])
    for cell, values in zip(row["cells"].values(), zip(*paths, strict=True), strict=True):
        ends = [
            math.inf if cell["ours"][end] is None else cell["ours"][end] for end in ("low", "high")
        ]
        assert ends == pytest.approx(sorted(values))
    assert "never" in reproduce("agt --model 2pld --trials 2")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("table", "ewoc"),
        ("ewoc --model 4pld", "unknown model"),
        ("ewoc --trials 5", "takes no --trials"),
        ("rollout --model 2pld", "takes no --model"),
        ("agt --trials 1", "from 2 to"),
        ("agt --workers 0", "workers must be from 1"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, capsys):
    assert main(["reproduce", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
