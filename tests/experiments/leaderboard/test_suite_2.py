"""Suite 2, its published leaderboard, and `dose-env leaderboard`."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dose_env.agents._agent import card_of, load
from dose_env.engine import Task
from dose_env.experiments import evaluate, reference_losses
from dose_env.experiments.cli import main
from dose_env.experiments.leaderboard._board import Board
from dose_env.experiments.leaderboard._draw_held_out import draw_tasks
from dose_env.experiments.leaderboard._page2 import page, rank_of
from dose_env.experiments.leaderboard._suite2 import TABLES
from dose_env.experiments.leaderboard._suites import SUITE_2
from dose_env.experiments.leaderboard._tables import seeds_of
from dose_env.policies import from_actor
from tests.support import ROOT

SHIPPED = Board.read(SUITE_2.baselines)
NOISY, MEMORY, CONSTRAINED, BINARY, UNKNOWN = (
    f"DoseFinding-{name}-v0"
    for name in ("Noisy", "Memory", "Constrained", "Binary", "UnknownCurve")
)
cautious = from_actor(lambda observations: np.full(len(observations), -0.8), env=MEMORY)


def hold(state):
    return state.last_dose


def seeds(table, label):
    row = SHIPPED.tables[table][label]
    assert len(row.others) == 2
    return row, *row.others


@pytest.fixture
def leaderboard(tmp_path, monkeypatch):
    """Runs the command in an empty folder, on tables of 40 trials."""
    for key, table in TABLES.items():
        monkeypatch.setitem(TABLES, key, replace(table, trials=40))
    return lambda *arguments: main(["leaderboard", *arguments, "--out", str(tmp_path)])


def test_the_published_page_is_made_from_the_rows_that_ship_and_lacks_none():
    published = SUITE_2.read(ROOT / "docs")
    assert (ROOT / "docs/leaderboard-2.md").read_text("utf-8") == page(published)
    for key, table in TABLES.items():
        trials = {label: entry.trials or table.trials for label, entry in table.entries.items()}
        assert {label: row.trials for label, row in SHIPPED.tables[key].items()} == trials
        assert SHIPPED.tables[key].items() <= published.tables[key].items()


def test_the_readme_gives_each_tracks_figures():
    lines = (ROOT / "README.md").read_text("utf-8").splitlines()
    for key, table in TABLES.items():
        if table.section == "tracks":
            rows = SHIPPED.tables[key]
            optimum, best = sorted(rows, key=lambda label: rank_of(rows[label], rows) or 99)[:2]
            (line,) = (line for line in lines if line.startswith(f"| {table.title} |"))
            cells = line.split(" | ")
            assert float(cells[2]) == float(f"{rows[optimum].loss[0]:.2g}")
            assert cells[3] == f"`{best}`, {rows[best].excess[0]:.1%}"
            assert cells[4].startswith(f"{rows['ewoc'].excess[0]:.0%}")


def test_each_row_has_enough_trials_to_rank_it():
    for key, rows in SHIPPED.tables.items():
        for label, row in rows.items():
            mean, low, high = row.loss
            assert high - low < 0.12 * mean, (key, label)


@pytest.mark.parametrize(
    ("key", "name"),
    [
        (NOISY, "ppo-noisy"),
        (MEMORY, "recurrent"),
        (BINARY, "ppo-binary"),
        ("curves", "recurrent-curves"),
        ("protocols", "universal"),
    ],
)
def test_shipped_agents_lose_what_the_leaderboard_says(key, name):
    row, (part, task) = SHIPPED.tables[key][name], next(iter(TABLES[key].tasks.items()))
    loss = evaluate([name], trials=row.trials, **task).trials.loss.mean()
    assert loss == pytest.approx(row.task_losses[part], rel=1e-3)


def test_every_seed_of_the_shipped_agents_reaches_its_target():
    assert max(row.excess[2] for row in seeds(NOISY, "ppo-noisy")) < 0.06
    assert max(row.excess[2] for row in seeds(MEMORY, "recurrent")) < 0.10
    assert max(row.excess[2] for row in seeds(CONSTRAINED, "lagrangian")) < 0.12
    assert max(row.cost[2] for row in seeds(CONSTRAINED, "lagrangian")) <= 0.4
    least = reference_losses(BINARY).loc["optimal", "value"]
    assert min(1 - least * (1 + row.excess[2]) for row in seeds(BINARY, "ppo-binary")) > 0.565
    assert max(row.loss[2] for row in seeds(UNKNOWN, "recurrent-curves")) < 0.074
    assert min(row.wins for row in seeds("protocols", "universal")) >= 90


def test_the_figure_has_a_memoryless_agent_beside_the_recurrent_one():
    for name in "recurrent", "memoryless":
        for row in seeds(MEMORY, name):
            steps, excess = zip(*row.curve, strict=True)
            assert steps[0] < 2e4 < 1e7 <= steps[-1]
            # A curve's points are paired differences, and the row's excess is exact.
            assert min(excess) == pytest.approx(row.excess[0], abs=0.02 + 0.05 * row.excess[0])
    assert [card_of(load(name)).seed for name in seeds_of("memoryless")] == [0, 1, 2]


def test_the_held_out_tasks_are_those_that_their_generator_draws():
    stored, drawn = TABLES["protocols"].tasks, json.loads(json.dumps(draw_tasks()))
    assert list(stored) == list(drawn)
    for name, task in stored.items():
        ours, theirs = (Task(**each).design.protocol for each in (task, drawn[name]))
        assert ours.patients == theirs.patients
        assert ours.target_risk == pytest.approx(theirs.target_risk)


def test_a_row_is_outranked_only_by_those_surely_better_that_keep_the_limit():
    blank = SHIPPED.tables[UNKNOWN]["random"]
    losses = {"a": (2, 1, 3), "b": (3, 2, 4), "c": (4.5, 3.5, 5.5), "d": (0, 0, 0)}
    rows = {
        label: blank.model_copy(update={"loss": loss, "limit_met": label != "d"})
        for label, loss in losses.items()
    }
    assert [rank_of(row, rows) for row in rows.values()] == [1, 1, 2, None]


def test_one_command_adds_a_row_beside_the_baselines(leaderboard, tmp_path):
    assert leaderboard(f"{__name__}:hold", "--label", "a|b", "--steps", "5", "--only", NOISY) == 0
    tables = SUITE_2.read(tmp_path).tables
    row = tables[NOISY].pop("a|b")
    assert tables == SHIPPED.tables
    theirs = evaluate({"hold": hold}, env=NOISY, trials=40, exact_regret=True).summary().iloc[0]
    assert (row.loss[0], row.excess[0]) == pytest.approx((theirs.loss_mean, theirs.excess), 1e-5)
    assert row.steps == 5
    assert (tmp_path / "leaderboard-2.md").read_text("utf-8").count("| a&#124;b |") == 1
    assert (tmp_path / "leaderboard-2.png").read_bytes().startswith(b"\x89PNG")


def test_policies_under_one_label_are_the_seeds_of_one_row(leaderboard, tmp_path):
    assert leaderboard("ppo-seed1", "ppo-seed2", "--label", "mine", "--only", NOISY) == 0
    row = SUITE_2.read(tmp_path).tables[NOISY]["mine"]
    theirs = evaluate(["ppo-seed1", "ppo-seed2"], env=NOISY, trials=40).summary().loss_mean
    assert [row.loss[0], row.others[0].loss[0]] == pytest.approx(theirs.tolist(), rel=1e-5)
    assert row.steps >= 8_000_000


def test_the_memory_table_admits_only_what_sees_one_cohort(leaderboard, tmp_path, capsys):
    assert leaderboard(f"{__name__}:cautious", "ppo-seed1", "--only", NOISY, MEMORY) == 0
    assert f"{MEMORY}: left out ppo-seed1" in capsys.readouterr().err
    tables = SUITE_2.read(tmp_path).tables
    assert set(tables[MEMORY]) - set(SHIPPED.tables[MEMORY]) == {f"{__name__}:cautious"}
    assert "ppo-seed1" in tables[NOISY]


def test_a_policy_over_the_limit_has_no_rank(leaderboard, tmp_path, capsys):
    assert leaderboard("lagrangian-seed1", "ewoc", "--only", CONSTRAINED) == 0
    within, over = capsys.readouterr().err.splitlines()
    assert ", rank " in within
    assert over.endswith("over the limit")
    assert "| ewoc | – |" in (tmp_path / "leaderboard-2.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--label mine", "none is given"),
        ("ppo --only track", "Did you mean 'tracks'"),
        ("ppo --label recurrent", "suite's own rows"),
        ("ppo ppo --label mine", "must differ"),
        ("ppo --steps 0", "--steps"),
        ("math:sqrt --only heavy-tails", "ran on no table"),
    ],
)
def test_mistakes_write_nothing(leaderboard, arguments, message, tmp_path, capsys):
    assert leaderboard(*arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
