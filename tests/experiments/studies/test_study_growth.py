"""A study that gains trials, policies or tasks computes those alone, and ends as if begun so."""

import shutil
from collections import Counter
from itertools import product

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dose_env.experiments import load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.studies import Study, _summary
from dose_env.experiments.studies._layout import Cell
from tests.experiments.commands import contents
from tests.experiments.studies.watching import assert_same_results, computing

SHORT = {"patients": 9}
STUDY = {
    "trials": 7,
    "scenarios": ["linear", "sqrt"],
    "protocols": {"short": SHORT},
    "policies": ["random", {"name": "mc-rollout", "paths": 4}],
}
RANDOM, ROLLOUT = STUDY["policies"]

pytestmark = pytest.mark.usefixtures("few_chunks")


@pytest.fixture(scope="module")
def saved(tmp_path_factory, few_chunks):
    run_study(STUDY, path := tmp_path_factory.mktemp("small"))
    return path


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "run")


def trials_of(settings):
    study = Study.of(settings)
    return Counter(product(study.tasks, study.policies, range(study.trials)))


GROWTH = {
    "one trial": {"trials": 8},
    "longer chunks": {"trials": 23},
    "EWOC first": {"policies": ["ewoc", RANDOM, ROLLOUT]},
    "a sweep's value in the middle": {"policies": [RANDOM, ROLLOUT | {"paths": 2}, ROLLOUT]},
    "an agent last": {"policies": [RANDOM, ROLLOUT, "ppo"], "trials": 9},
    "a task first": {"scenarios": ["prior", "linear", "sqrt"]},
    "tasks in between": {"weights": ["balanced", "safety"]},
    "another order": {"scenarios": ["sqrt", "linear"], "policies": [ROLLOUT, RANDOM]},
    "all at once": {
        "trials": 11,
        "protocols": {"levels": SHORT | {"dose_levels": [6, 9, 12]}, "short": SHORT},
        "policies": [ROLLOUT, "ewoc", RANDOM],
    },
}


@pytest.mark.parametrize("growth", GROWTH)
def test_only_what_is_new_is_computed(folder, tmp_path, growth):
    grown, before = STUDY | GROWTH[growth], contents(folder)
    with computing() as computed:
        summary = run_study(grown, folder)
    assert computed == trials_of(grown) - trials_of(STUDY)
    chunks = {name: data for name, data in before.items() if name.endswith(".parquet")}
    assert chunks.items() <= contents(folder).items()

    fresh = run_study(grown, tmp_path / "fresh")
    pd.testing.assert_frame_equal(summary, fresh, check_exact=True)
    assert_same_results(folder, tmp_path / "fresh")


def test_the_same_file_again_computes_and_writes_nothing(folder):
    times = {path: path.stat().st_mtime_ns for path in folder.rglob("*.*") if path.name[0] != "."}
    with computing() as computed:
        run_study(STUDY, folder)
    assert not computed
    assert times == {path: path.stat().st_mtime_ns for path in times}


def test_sums_do_not_depend_on_how_a_study_grew(tmp_path, monkeypatch):
    """Not the pooled summary, nor the regret by cohort, nor the tables by level."""
    monkeypatch.setattr(_summary, "BLOCK_ROWS", 30)
    regret = {"protocols": {"patients": 12, "max_step": 20.0}, "exact_regret": True}
    levels = {"protocols": SHORT | {"dose_levels": [6, 9, 12]}}
    for table, study in ("regret_by_cohort", regret), ("by_level", levels):
        grown, fresh = tmp_path / table, tmp_path / f"fresh-{table}"
        run_study(study | {"trials": 5, "policies": ["random"]}, grown)
        for trials in 18, 41:
            run_study(study | {"trials": trials, "policies": ["ewoc", "random"]}, grown)
        run_study(load(grown).settings, fresh)
        assert_same_results(grown, fresh)
        ours, theirs = (getattr(load(each), table)("mcse") for each in (grown, fresh))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_growth_that_is_cut_short_may_go_on_or_grow_further(folder, tmp_path):
    larger = STUDY | {"trials": 23, "policies": ["ewoc", RANDOM, ROLLOUT]}
    with computing(stop_after=5) as first, pytest.raises(KeyboardInterrupt):
        run_study(larger, folder)
    assert not list(folder.glob("*.csv"))
    with pytest.raises(ValueError, match=r"unfinished, at \d+ of 138 .* its earlier file"):
        load(folder)

    largest = larger | {"trials": 31, "scenarios": ["linear", "prior", "sqrt"]}
    with computing() as second:
        run_study(largest, folder)
    assert first + second == trials_of(largest) - trials_of(STUDY)
    run_study(largest, tmp_path / "fresh")
    assert_same_results(folder, tmp_path / "fresh")


def test_growth_that_never_finished_may_be_taken_back(folder):
    before = contents(folder)
    with computing(stop_after=5), pytest.raises(KeyboardInterrupt):
        run_study(STUDY | {"trials": 23, "policies": ["ewoc", RANDOM, ROLLOUT]}, folder)
    added = contents(folder).keys() - before.keys()
    with pytest.raises(ValueError, match="trials was 7 and is now 6"):
        run_study(STUDY | {"trials": 6}, folder)

    with computing() as computed, pytest.warns(UserWarning, match="set-aside, 10 in all"):
        run_study(STUDY, folder)
    assert not computed
    assert contents(folder / "set-aside").keys() == added
    shutil.rmtree(folder / "set-aside")
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trials": 6}, "trials was 7 and is now 6"),
        ({"seed": 1, "trials": 8}, "seed was 0 and is now 1"),
        ({"cost_limit": 2}, "cost_limit was none and is now 2.0"),
        ({"units": {"dose": "g"}}, 'units dose was .* and is now "g"'),
        ({"policies": ["ewoc", ROLLOUT]}, "in policies, 'random' is gone"),
        ({"policies": [RANDOM, ROLLOUT | {"paths": 5}]}, "'mc-rollout paths=4' is gone"),
        ({"protocols": {"brief": SHORT}}, "in protocols, 'short' is now labelled 'brief'"),
        ({"protocols": {"short": {"patients": 6}}}, "'short' patients was 9 and is now 6"),
        (
            {"scenarios": {"linear": "sqrt"}},
            """'linear' was "linear" and is now "sqrt"; in scenarios, 'sqrt' is gone""",
        ),
    ],
)
def test_a_loss_or_a_change_is_named_and_the_folder_left_alone(folder, change, message):
    before = contents(folder)
    with pytest.raises(ValueError, match=f"holds another study: .*{message}"):
        run_study(STUDY | change, folder)
    assert contents(folder) == before


def test_the_command_says_how_much_was_new(tmp_path, capsys):
    command = ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "run")]
    for trials in 3, 5:
        (tmp_path / "study.toml").write_text(f'trials = {trials}\npolicies = ["ewoc", "random"]')
        assert main(command) == 0
    assert capsys.readouterr().out.count("4 of all 10 trials were new") == 1


spans = st.builds(lambda first, size: range(first, first + size), *[st.integers(0, 30)] * 2)


@given(st.integers(1, 60), st.integers(1, 9), st.lists(spans, max_size=5), spans.filter(len))
def test_chunks_cover_each_trial_once_whatever_is_kept(trials, size, kept, within):
    cell = Cell.cut("0", trials, size, kept)
    chunks = list(cell.spans())
    assert [trial for chunk in chunks for trial in chunk] == list(range(trials))
    assert all(len(chunk) <= size or chunk in kept for chunk in chunks)
    assert list(cell.spans(within)) == [chunk for chunk in chunks if set(chunk) & set(within)]
    assert list(Cell.cut("0", trials + 7, size + 1, chunks).spans())[: len(chunks)] == chunks
