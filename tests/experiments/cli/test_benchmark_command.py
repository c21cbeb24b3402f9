import json
import sys
from dataclasses import fields

import pytest

from dose_env import TrialProtocol
from dose_env.experiments import evaluate
from dose_env.experiments.cli import main
from dose_env.experiments.cli._task_flags import TaskFlags
from dose_env.experiments.speed import PARTS
from dose_env.experiments.speed._timing import Measurement


def test_the_table(capsys):
    assert main(["benchmark", "mc-rollout", "--trials", "10", "--paths", "20"]) == 0
    printed = capsys.readouterr().out
    for word in ["ewoc", "mc-rollout", "NPD", "NPO", "BTM", "RAE", "Early", "overruled", "95%"]:
        assert word in printed


def test_flags_reach_the_task_and_json_holds_the_figures(capsys):
    flags = "--env DoseFinding-WideStep-v0 --no-only-escalation --dlt-limit none --weights 1,2,3"
    scenario = {"name": "sqrt", "mtd": 35}
    main(
        [
            "benchmark",
            "random",
            "--trials=50",
            "--json",
            *flags.split(),
            "--scenario",
            json.dumps(scenario),
        ]
    )
    printed = json.loads(capsys.readouterr().out)
    protocol = {"max_step": 7, "only_escalation": False, "dlt_limit": None}
    wanted = evaluate(
        ["random"], trials=50, scenario=scenario, protocol=protocol, weights=(1, 2, 3)
    )
    assert printed["summary"][1]["loss_mean"] == wanted.trials.loss.mean()
    assert TrialProtocol(**printed["task"]["protocol"]) == TrialProtocol(**protocol)


def test_every_protocol_field_has_a_flag():
    assert {field.name for field in fields(TaskFlags)} >= set(TrialProtocol.model_fields)


def test_a_users_policy_in_the_working_folder(tmp_path, monkeypatch, capsys):
    (tmp_path / "steady_steps.py").write_text(
        "def policy(state):\n    return state.last_dose + 1\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    main(["benchmark", "steady_steps:policy", "--trials=4", "--scenario=linear", "--json"])
    assert json.loads(capsys.readouterr().out)["summary"][1]["btm_mean"] == -30


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("benchmrk", "benchmark"),
        ("benchmark --max-stp 3", "--max-step"),
        ("benchmark --max-step wide", "max_step"),
        ("benchmark --trials many", "--trials"),
        ("benchmark --env CartPole-v1", "DoseFinding-v0"),
        ("benchmark --model {oops", "--model"),
        ("benchmark nowhere:policy", "nowhere"),
        ("speed evn", "env"),
    ],
)
def test_a_mistake_gets_one_line_and_status_two(command, cause, capsys):
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err


def test_speed_says_which_targets_are_met(monkeypatch, capsys):
    figures = [Measurement("fast", 2, at_least=1), Measurement("slow", 2, at_most=1)]
    monkeypatch.setitem(PARTS, "env", lambda: figures)
    main(["speed", "env", "--json"])
    assert [figure["met"] for figure in json.loads(capsys.readouterr().out)] == [True, False]
