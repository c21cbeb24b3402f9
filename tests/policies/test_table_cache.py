import os
import subprocess
import sys

import pytest

from dose_env import TrialState
from dose_env.policies import BayesOptimal
from dose_env.policies._exact import _solver, _tables
from tests.support import ROOT

SMALL = {"patients": 6, "max_step": 30}


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """Returns the value of a small task as a new process would find it, and whether it solved."""
    calls, real = [], _solver.solve
    monkeypatch.setattr(_tables, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(_tables, "solve", lambda *args: calls.append(args) or real(*args))

    def solve(**design):
        _tables.table_for.cache_clear()
        calls.clear()
        state = TrialState.from_history([], [], protocol=SMALL, **design)
        return BayesOptimal().value(state), bool(calls)

    return solve


def test_a_table_is_solved_once_for_each_task_and_solver(solve, monkeypatch):
    value, solved = solve()
    assert solved
    assert solve() == solve(model={"name": "1pld", "sigma": 0.1}) == (value, False)
    assert solve(weights="safety")[1]
    assert solve(model={"name": "1pld", "sigma": 0.2})[1]
    monkeypatch.setattr(_tables, "SOLVER_VERSION", -1)
    assert solve() == (value, True)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-999], lambda data: data[:999] + b"oops" + data[1003:]],
)
def test_a_damaged_file_is_rebuilt(solve, tmp_path, damage):
    value, _ = solve()
    (path,) = (tmp_path / "tables").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [solve(), solve()] == [(value, True), (value, False)]


def test_an_unwritable_cache_only_costs_time(solve, tmp_path):
    (tmp_path / "tables").touch()
    value, _ = solve()
    assert solve() == (value, True)


def test_the_cache_drops_the_table_unused_longest(solve, tmp_path, monkeypatch):
    solve()
    (first,) = (tmp_path / "tables").iterdir()
    os.utime(first, (0, 0))
    monkeypatch.setattr(_tables, "MAX_CACHE_BYTES", 1.5 * first.stat().st_size)
    solve(weights="safety")
    assert [solve(weights="safety")[1], first.exists()] == [False, False]


def test_two_processes_may_race(solve, tmp_path):
    value, _ = solve()
    next((tmp_path / "tables").iterdir()).unlink()
    code = (
        "import pathlib, dose_env; from dose_env.policies import BayesOptimal, _exact\n"
        f"_exact._tables.cache_folder = lambda: pathlib.Path({str(tmp_path)!r})\n"
        f"print(BayesOptimal().value(dose_env.TrialState.from_history([], [], protocol={SMALL})))"
    )
    command = [sys.executable, "-c", code]
    racers = [subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) for _ in range(2)]
    assert [float(racer.communicate()[0]) for racer in racers] == [value, value]
    assert len(list((tmp_path / "tables").iterdir())) == 1
    assert solve() == (value, False)


def test_a_task_that_is_too_large_is_refused_before_solving(monkeypatch):
    monkeypatch.delattr(_solver, "solve")
    with pytest.raises(ValueError, match=r"too large.*MonteCarloRollout"):
        BayesOptimal()(TrialState.from_history([], [], protocol={"patients": 450}))
