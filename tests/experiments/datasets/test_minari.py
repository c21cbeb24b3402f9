"""`dose-env dataset` writes sets that Minari reads and replays."""

import json

import minari
import numpy as np
import pytest

from dose_env.experiments import collect, reference_losses
from dose_env.experiments.cli import main
from dose_env.experiments.datasets import _minari, standard_recipes

NOISY, BINARY = "DoseFinding-Noisy-v0", "DoseFinding-Binary-v0"
QUICK = "--trials 20 --value-trials 4000"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return tmp_path


def run(words):
    return main(["dataset", *words.split()])


@pytest.mark.parametrize(
    ("env_id", "policy", "name"),
    [
        (NOISY, "ewoc", "dose-env/noisy/ewoc-explore10-20-v0"),
        (BINARY, "3+3", "dose-env/binary/3-3-explore10-20-v0"),
    ],
)
def test_its_own_env_replays_it(env_id, policy, name, capsys):
    assert run(f"{policy} --env {env_id} {QUICK}") == 0
    assert f'minari.load_dataset("{name}")' in capsys.readouterr().out
    assert list(minari.list_local_datasets()) == [name]
    data, log = minari.load_dataset(name), collect(env_id, policy, trials=20)
    assert (data.total_episodes, data.total_steps) == (20, log["mask"].sum())
    env, notes = data.recover_environment(), data.storage.get_episode_metadata(range(20))
    for episode, note in zip(data, notes, strict=True):
        steps = [env.reset(seed=note["seed"])[:1], *map(env.step, episode.actions)]
        np.testing.assert_array_equal(episode.observations, [step[0] for step in steps])
        for index, column in enumerate(("rewards", "terminations", "truncations"), 1):
            assert getattr(episode, column).tolist() == [step[index] for step in steps[1:]]
        assert episode.terminations.dtype == bool
        assert episode.infos["cost"].tolist() == [0, *(step[4]["cost"] for step in steps[1:])]
        logged = log["propensities"][episode.id, log["mask"][episode.id]]
        assert episode.infos["propensity"].tolist() == [1, *logged]
        if env_id == BINARY:
            assert episode.infos["action_mask"][np.arange(len(episode)), episode.actions].all()


def test_minari_can_combine_and_sample_them():
    names = "one-v0", "mine/two-v3"
    for seed, name in enumerate(names):
        assert run(f"ewoc --seed {seed} --name {name} {QUICK}") == 0
    both = minari.combine_datasets([minari.load_dataset(name) for name in names], "both-v0")
    assert len(both.sample_episodes(40)) == 40


def test_true_values_and_reference_scores(capsys):
    assert run(f"optimal --env {BINARY} --explore 0.5 {QUICK} --json") == 0
    (metadata,) = json.loads(capsys.readouterr().out)
    values, losses = metadata["dose_env"]["true_values"], reference_losses(BINARY)
    best, logged = values["unexploring"], values["logged"]
    assert best["return"] == pytest.approx(0.5767 - 1, abs=3 * best["mcse"])
    returns = collect(BINARY, "optimal", trials=4000, explore=0.5)["rewards"].sum(axis=1)
    assert logged["return"] == pytest.approx(returns.mean(), abs=4 * logged["mcse"])
    assert logged["mcse"] == pytest.approx(returns.std() / 4000**0.5, rel=0.05)
    ends = -np.array([losses.loc["random", "loss"], losses.loc["optimal", "value"]])
    data = minari.load_dataset(metadata["dataset_id"])
    assert minari.get_normalized_score(data, ends) == pytest.approx([0, 1])


def test_standard_makes_only_the_missing_sets(root, capsys):
    names = [recipe.name for recipe in standard_recipes()]
    assert len(set(names)) == 12
    missing = "dose-env/binary/boin-explore10-100-v0"
    for name in set(names) - {missing}:
        (root / name).mkdir(parents=True)
    assert run("--standard --value-trials 100") == 0
    assert capsys.readouterr().out.splitlines()[0] == missing
    assert run("--standard") == 0
    assert "there already" in capsys.readouterr().out


def test_a_set_is_never_overwritten_or_left_half_written(root, monkeypatch, capsys):
    assert run(f"ewoc --name kept-v0 {QUICK}") == 0
    assert run(f"random --name kept-v0 {QUICK}") == 2
    assert "exists already" in capsys.readouterr().err

    def full_disk(*arguments, **options):
        raise OSError("no space left")

    monkeypatch.setattr(_minari, "write_episodes", full_disk)
    assert run(f"ewoc --name lost-v0 {QUICK}") == 2
    assert [path.name for path in root.iterdir()] == ["kept-v0"]
    assert minari.load_dataset("kept-v0").storage.metadata["algorithm_name"] == "ewoc"


def test_minaris_folder_may_be_a_relative_path(root, monkeypatch):
    monkeypatch.chdir(root)
    monkeypatch.setenv("MINARI_DATASETS_PATH", "sets")
    assert run(f"ewoc --name here-v0 {QUICK}") == 0
    assert minari.load_dataset("here-v0").total_episodes == 20


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name a policy"),
        ("ewoc --standard", "--standard fixes"),
        ("ewoc --name ../up-v0", "a data set's name"),
        ("ewoc --name plain", "ends in a version"),
        ("ewoc --explore 10", "explore"),
        ("ewoc --value-trials 1", "--value-trials"),
        ("ewoc --env DoseFinding-MultiObjective-v0", "are vectors"),
    ],
)
def test_bad_input_is_named(words, message, root, capsys):
    assert run(words) == 2
    assert message in capsys.readouterr().err
    assert list(root.iterdir()) == []
