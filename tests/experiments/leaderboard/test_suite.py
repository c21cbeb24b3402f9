"""Suite 1, and the leaderboard that is published from it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from dose_env.engine._ids import IDS
from dose_env.engine._task import Task
from dose_env.experiments import evaluate
from dose_env.experiments.cli import main
from dose_env.experiments.evaluation._workers import Pool
from dose_env.experiments.leaderboard._page1 import page
from dose_env.experiments.leaderboard._scorer import Scorer
from dose_env.experiments.leaderboard._suite1 import AGENTS, TABLES
from dose_env.experiments.leaderboard._suites import SUITE_1
from dose_env.experiments.leaderboard._tables import Entry, seeds_of
from dose_env.experiments.studies._file import read_study
from tests.support import ROOT

PUBLISHED = SUITE_1.read(ROOT / "docs")
WIDE = "DoseFinding-WideStep-v0"


def hold(state):
    return state.last_dose


def only_with_a_wide_cap(state):
    return {7.0: state.last_dose}[state.protocol.max_step]


@pytest.fixture
def suite(tmp_path, monkeypatch):
    """Runs the command on a copy of the published board, with two tables cut down to size."""
    for name in "leaderboard.json", "leaderboard.md":
        shutil.copy(ROOT / "docs" / name, tmp_path)
    for key in "DoseFinding-v0", WIDE:
        entries = {name: Entry(name) for name in ("ewoc", "random")}
        monkeypatch.setitem(TABLES, key, replace(TABLES[key], trials=50, entries=entries))
    options = ["--suite", "--out", str(tmp_path), "--only", "DoseFinding-v0", WIDE]
    return lambda *arguments: main(["benchmark", *arguments, *options])


def test_the_published_page_is_made_from_its_data_and_lacks_no_row():
    assert (ROOT / "docs/leaderboard.md").read_text(encoding="utf-8") == page(PUBLISHED)
    assert {key for key, table in TABLES.items() if table.section == "ids"} == set(list(IDS)[:8])
    for key, table in TABLES.items():
        trials = {label: entry.trials or table.trials for label, entry in table.entries.items()}
        assert {label: PUBLISHED.tables[key][label].trials for label in trials} == trials


@pytest.mark.parametrize("name", [name for agent in AGENTS for name in seeds_of(agent)])
def test_shipped_agents_lose_what_the_leaderboard_says(name):
    key = "curves-42" if name.startswith("generalist") else WIDE
    row, (part, task) = PUBLISHED.tables[key][name], next(iter(TABLES[key].tasks.items()))
    loss = evaluate([name], trials=row.trials, **task).trials.loss.mean()
    assert loss == pytest.approx(row.task_losses[part], rel=1e-4)


def test_the_published_agents_reach_their_targets():
    wide = {label: row.loss[0] for label, row in PUBLISHED.tables[WIDE].items()}
    assert max(wide[name] for name in seeds_of("ppo")) < 1.05 * wide["optimal"]
    assert max(wide[name] for name in seeds_of("sac") + seeds_of("dqn")) < wide["exact-rollout"]
    for name in seeds_of("generalist"):
        assert PUBLISHED.tables["curves-50"][name].loss[2] < 0.06
        for rows in PUBLISHED.tables["curves-42"], PUBLISHED.tables["curves-30"]:
            assert rows[name].loss[2] < rows["ewoc, iBART"].loss[1]


def test_a_row_pairs_its_own_trials_and_averages_over_tasks_within_each():
    table = replace(TABLES["curves-30"], trials=40)
    row = Scorer(table, Pool()).row("mine", Entry(hold, trials=25))
    runs = [evaluate({"ewoc": "ewoc", "mine": hold}, trials=25, **t) for t in table.tasks.values()]
    ewoc, mine = np.mean([run.trials.loss.to_numpy().reshape(2, 25) for run in runs], axis=0)
    interval = stats.ttest_rel(mine, ewoc).confidence_interval()
    assert row.loss_diff == pytest.approx([(mine - ewoc).mean(), *interval], rel=1e-5)
    assert row.loss[0] == pytest.approx(24 / 30)


def test_one_command_adds_a_row_and_keeps_the_others(suite, tmp_path):
    assert suite(f"{__name__}:hold", "--label", "a|b <i> [x](y)") == 0
    tables = SUITE_1.read(tmp_path).tables
    for key in "DoseFinding-v0", WIDE:
        assert tables[key].pop("a|b <i> [x](y)").loss_diff[1] > 0
    assert tables == PUBLISHED.tables
    text = (tmp_path / "leaderboard.md").read_text(encoding="utf-8")
    assert text.count("| a&#124;b &#60;i&#62; &#91;x&#93;&#40;y&#41; |") == 2


def test_the_suites_own_rows_are_measured_again(suite, tmp_path, capsys):
    assert suite("--json") == 0
    printed = json.loads(capsys.readouterr().out)["tables"][WIDE]
    expected = evaluate(["random"], trials=50, protocol={"max_step": 7}).trials.loss.mean()
    assert printed["random"]["loss"][0] == pytest.approx(expected, rel=1e-5)
    assert SUITE_1.read(tmp_path).tables[WIDE]["random"].trials == 50


def test_a_policy_is_left_out_of_tables_where_it_fails(suite, tmp_path, capsys):
    assert suite(f"{__name__}:only_with_a_wide_cap", "--label", "mine") == 0
    assert "DoseFinding-v0: left out mine" in capsys.readouterr().err
    assert [key for key, rows in SUITE_1.read(tmp_path).tables.items() if "mine" in rows] == [WIDE]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--trials 5", "the suite fixes"),
        ("--max-step 7", "the suite fixes"),
        ("--only curve", "Did you mean 'curves'"),
        ("--label mine", "one policy"),
        ("random --label ewoc", "suite's own rows"),
        ("math:sqrt", "ran on no table"),
    ],
)
def test_mistakes_leave_the_board_as_it_was(suite, arguments, message, tmp_path, capsys):
    assert suite(*arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert SUITE_1.read(tmp_path) == PUBLISHED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"version": 3}', "format version is 3"),
        ('{"version": 1, "suite": 7, "tables": {}}', "from suite 7"),
        ('{"version": 1, "tables": {"a": {"b": {}}}}', "cannot read"),
    ],
)
def test_a_board_that_cannot_be_read_is_not_overwritten(suite, text, message, tmp_path, capsys):
    (tmp_path / "leaderboard.json").write_text(text)
    assert suite() == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "leaderboard.json").read_text() == text


def test_the_example_study_has_the_tasks_of_the_classical_section():
    study = read_study(ROOT / "examples/classical.toml")
    tables = [table for table in TABLES.values() if table.section == "classical"]
    ours = [Task(**task).to_json() for table in tables for task in table.tasks.values()]
    assert len(study.tasks) == len(ours) == 32
    assert all(study.task(labels).to_json() in ours for labels in study.tasks)
