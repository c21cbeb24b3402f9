"""A network with a memory, by name, and a policy's JSON settings, wherever a policy is taken."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from dose_env import TrialState
from dose_env.experiments import evaluate, load
from dose_env.experiments.cli import main
from dose_env.experiments.leaderboard import SUITE_1
from dose_env.experiments.leaderboard._suite1 import TABLES
from dose_env.policies import MonteCarloRollout, from_actor

WIDE = "DoseFinding-WideStep-v0"

MODULE = f'''
import numpy as np
from dose_env.policies import from_actor

def act(observations, total):
    total = total + observations[:, 5]
    return np.tanh(2 - total), total

policy = from_actor(act, env="{WIDE}", observation="cohort", memory=np.zeros)
'''
DOSES, RESPONSES = np.repeat([6, 13, 20, 26], 3), np.repeat([0.1, 0.5, 1.0, 1.4], 3)


@pytest.fixture(params=["memory", "json"])
def named(request, tmp_path, monkeypatch):
    """A policy's name on the command line, its label in results, and the policy itself."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    if request.param == "json":
        yield '{"name": "mc-rollout", "paths": 3}', "mc-rollout paths=3", MonteCarloRollout(paths=3)
        return
    (tmp_path / "remembering.py").write_text(MODULE)
    exec(MODULE, module := {})
    yield "remembering:policy", "remembering:policy", module["policy"]
    sys.modules.pop("remembering", None)


def losses(policy):
    return evaluate({"it": policy}, env=WIDE, trials=30).trials.loss


def test_the_memory_and_the_settings_matter(named):
    name, _, policy = named
    forgetful = from_actor(lambda seen: np.tanh(2 - seen[:, 5]), env=WIDE, observation="cohort")
    plain = "mc-rollout" if name.startswith("{") else forgetful
    assert losses(plain).mean() != pytest.approx(losses(policy).mean(), rel=1e-3)


def test_benchmark(named, capsys):
    name, label, policy = named
    assert main(["benchmark", name, f"--env={WIDE}", "--trials=30", "--json"]) == 0
    row = json.loads(capsys.readouterr().out)["summary"][1]
    assert (row["policy"], row["loss_mean"]) == (label, losses(policy).mean())


def test_a_study_with_workers(named, tmp_path):
    name, _, policy = named
    study = f"format = 1\ntrials = 30\nprotocols = [{{ max_step = 7 }}]\npolicies = ['{name}']"
    (tmp_path / "study.toml").write_text(study)
    assert main(["run", "study.toml", "--out=out", "--workers=2"]) == 0
    assert load("out").trials.loss.tolist() == losses(policy).tolist()


def test_recommend(named, tmp_path, capsys):
    name, label, policy = named
    rows = [f"{dose},{response}" for dose, response in zip(DOSES, RESPONSES, strict=True)]
    (tmp_path / "history.csv").write_text("\n".join(["dose,response", *rows]))
    assert main(["recommend", "history.csv", name, f"--env={WIDE}", "--json"]) == 0
    (advice,) = json.loads(capsys.readouterr().out)["policies"]
    state = TrialState.from_history(DOSES, RESPONSES, env=WIDE)
    assert (advice["policy"], advice["dose"]) == (label, policy(state))
    if not name.startswith("{"):  # its total is that of the four cohorts' means, over η
        assert advice["dose"] == pytest.approx(26 + 3.5 * (1 + np.tanh(2 - 3.0 / 3)))


def test_the_leaderboard(named, tmp_path, monkeypatch):
    name, label, policy = named
    monkeypatch.setitem(TABLES, WIDE, replace(TABLES[WIDE], trials=30))
    assert main(["benchmark", name, "--suite", "--only", WIDE, "--out=."]) == 0
    row = SUITE_1.read(tmp_path).tables[WIDE][label]
    assert row.loss[0] == pytest.approx(losses(policy).mean(), rel=1e-5)
