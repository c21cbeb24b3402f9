"""One small file for each version of each stored format, as the release that made it wrote it."""

import json
import shutil

import minari
import pandas as pd
import pytest

from dose_env import TrialState, agents
from dose_env.experiments import load, run_study
from dose_env.experiments.cli import main
from tests.release.make_samples import DATASET, TRAIN_2
from tests.support import ROOT

STORED = ROOT / "tests/release/stored"

# The run that `checkpoint-1` holds, which stopped halfway, and `agent-1` holds whole.
TRAIN = "train ppo --steps 240 --set n_envs=8 batch_size=60 layers=[4]"
TRAIN += " evaluations=2 evaluation_trials=20"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_study_file_1(tmp_path):
    run_study(STORED / "study-1.toml", tmp_path)
    ours, theirs = load(tmp_path), load(STORED / "folder-1")
    assert ours.settings == theirs.settings
    pd.testing.assert_frame_equal(ours.trials[theirs.trials.columns], theirs.trials)


def test_study_folder_1(stored):
    results = load(stored / "folder-1")
    written = pd.read_csv(stored / "folder-1/summary.csv")
    assert results.summary().loss_mean.tolist() == pytest.approx(written.loss_mean.tolist())
    assert len(results.cohorts) == 8
    assert main(["plot", str(stored / "folder-1")]) == 0


def test_study_folder_2(stored):
    results = load(stored / "folder-2")
    written = pd.read_csv(stored / "folder-2/summary.csv")
    assert results.summary().loss_diff.tolist() == pytest.approx(written.loss_diff.tolist())
    assert results.trials.policy.tolist() == ["ewoc", "ewoc", "ppo", "ppo"]
    assert len(results.cohorts) == 8


def test_agent_1():
    agent = agents.load(STORED / "agent-1")
    assert agent.task["protocol"]["patients"] == 45
    assert agent(TrialState.from_history([6] * 3, [0.1] * 3)) == pytest.approx(7.7769273)


def test_checkpoint_1(stored):
    folder = stored / "checkpoint-1"
    before = agents.load(folder)._card.curve
    assert main([*TRAIN.split(), "--out", str(folder), "--resume"]) == 0
    after = agents.load(folder)._card.curve
    assert (after[:2], after[-1].steps) == (before, 240)


def test_leaderboard_1(stored):
    folder = stored / "leaderboard-1"
    before = json.loads((folder / "leaderboard.json").read_text())["tables"]["DoseFinding-v0"]
    command = "benchmark random --suite --only DoseFinding-v0 --label mine --out"
    assert main([*command.split(), str(folder)]) == 0
    after = json.loads((folder / "leaderboard.json").read_text())["tables"]["DoseFinding-v0"]
    assert after == before | {"mine": after["mine"]}
    assert after["mine"]["loss"] == pytest.approx(before["random"]["loss"], abs=1e-5)


def test_agent_2():
    agent = agents.load(STORED / "agent-2")
    state = TrialState.from_history([6] * 3, [0] * 3, env="DoseFinding-Memory-v0")
    assert agent(state) == pytest.approx(6.0280066)
    assert agent._card.best.cost is not None


def test_checkpoint_2(stored):
    folder = stored / "checkpoint-2"
    before = agents.load(folder)._card.curve
    assert main([*TRAIN_2.split(), "--out", str(folder), "--resume"]) == 0
    after = agents.load(folder)
    assert after._card.curve[:2] == before
    for name, weights in agents.load(stored / "agent-2")._network.arrays.items():
        assert after._network.arrays[name] == pytest.approx(weights, abs=1e-3)


def test_leaderboard_2(stored):
    folder, key = stored / "leaderboard-2", "heavy-tails"
    before = json.loads((folder / "leaderboard-2.json").read_text())["tables"]
    assert (
        main(["leaderboard", "random", "--label", "mine", "--only", key, "--out", str(folder)]) == 0
    )
    after = json.loads((folder / "leaderboard-2.json").read_text())["tables"]
    mine = after[key].pop("mine")
    assert after == before
    assert mine["loss"] == pytest.approx(before[key]["random"]["loss"], abs=1e-5)


def test_data_set_1(stored, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(stored / "dataset-1"))
    dataset = minari.load_dataset(DATASET)
    assert dataset.storage.metadata["dose_env"]["version"] == 1
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=next(iter(dataset.storage.get_episode_metadata([0])))["seed"])
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(episode.rewards)
    assert 0 < episode.infos["propensity"][1:].min() < 1
