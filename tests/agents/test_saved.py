"""Loading agents, and running them on tasks that they were not trained on."""

import json
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from dose_env import TrialState, agents
from dose_env.agents._agent import SHIPPED, shipped_names
from dose_env.experiments import evaluate
from dose_env.policies import EWOC, check_policy
from tests.support import ROOT, reference_state


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SHIPPED / "ppo", tmp_path / "mine")


def edit_card(folder, **changes):
    card = json.loads((folder / "agent.json").read_text())
    (folder / "agent.json").write_text(json.dumps(card | changes))


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_agents_conform_and_record_their_command(name):
    agent = agents.load(name)
    check_policy(agent, trials=4, **agent.task)
    assert agent.command.startswith("dose-env train ")
    assert f"--seed {name.partition('-seed')[2] or 0}" in agent.command


def test_the_generalist_saw_only_the_default_random_curves():
    for name in "generalist", "generalist-seed1", "generalist-seed2":
        assert agents.load(name).task["scenario"] == "random"


def test_an_agent_runs_without_torch():
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "from dose_env import TrialState, agents\n"
        "print(agents.load('ppo')(TrialState.from_history([6] * 3, [0.1] * 3)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert float(printed) == agents.load("ppo")(TrialState.from_history([6] * 3, [0.1] * 3))


@pytest.mark.parametrize(("name", "actions"), [("sac", "continuous"), ("dqn", "discrete")])
def test_acting_on_observations_is_deciding_on_states(name, actions):
    agent, done = agents.load(name), False
    row = evaluate([name], trials=1, **agent.task).trials.iloc[0]
    env = gym.make("DoseFinding-v0", actions=actions, **agent.task)
    observation, _ = env.reset(seed=int(row.seed))
    while not done:
        observation, _, done, _, info = env.step(agent.act(observation))
    assert info["loss"] == row.loss
    with pytest.raises(ValueError, match="takes 13 features"):
        agent.act(observation[:-1])


@pytest.mark.parametrize("name", ["ppo", "generalist"])
def test_an_action_keeps_its_meaning_whatever_the_overdose_control(name):
    on, off = (
        reference_state("linear_n45", 39, protocol={"overdose_control": control})
        for control in (True, False)
    )
    assert on.admissible != off.admissible
    assert agents.load(name)(on) == agents.load(name)(off)
    assert agents.load("ppo")(off) <= EWOC()(off)


def test_a_task_without_the_agents_features_is_refused():
    with pytest.raises(ValueError, match=r"do not fit this task: it lacks slope_mean.*1pld"):
        evaluate(["ppo"], model="2pld")


def test_a_path_may_name_the_folder_or_a_file_in_it(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    paths = {"a": folder, "b": "mine", "c": "./mine/agent.json", "d": "mine/weights.npz"}
    losses = evaluate(paths | {"shipped": "ppo"}, trials=5).summary().loss_mean
    assert losses.nunique() == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_card_may_be_saved_again_by_a_windows_editor(folder, encoding):
    card = folder / "agent.json"
    card.write_text(card.read_text(), encoding=encoding, newline="\r\n")
    assert agents.load(folder).task == agents.load("ppo").task


def rewrite_weights(folder, **changes):
    with np.load(folder / "weights.npz") as file:
        arrays = dict(file)
    np.savez(folder / "weights.npz", **arrays | changes)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: edit_card(f, version=3), "format version is 3"),
        (lambda f: edit_card(f, algorithm="a2c"), "algorithm"),
        (lambda f: edit_card(f, task={}), "task must hold"),
        (lambda f: edit_card(f, feature_names=["n"]), "should have shapes"),
        (lambda f: (f / "agent.json").write_text("{"), "not valid JSON"),
        (lambda f: (f / "weights.npz").unlink(), "weights.npz is missing"),
        (lambda f: (f / "weights.npz").write_bytes(b"PK"), "cannot read"),
        (lambda f: rewrite_weights(f, bias0=np.full(64, np.nan)), "finite"),
        (lambda f: rewrite_weights(f, bias0=np.array([{}])), "allow_pickle=False"),
    ],
)
def test_damage_is_named(folder, damage, message):
    damage(folder)
    with pytest.raises(ValueError, match=message):
        agents.load(folder)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'generalist'"):
        agents.load("generalst")
    with pytest.raises(ValueError, match="Did you mean 'generalist'"):
        evaluate(["generalst"])


def test_a_newly_shipped_name_does_not_hide_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "recurrent", "ppo":
        shutil.copytree(SHIPPED / "sac", name)
    assert agents.load("recurrent").command == agents.load("sac").command
    assert "train ppo" in agents.load("ppo").command
