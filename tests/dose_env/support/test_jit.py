"""The kernel cache, tried on a small package of its own in fresh processes."""

import os
import subprocess
import sys

import numpy as np
import pytest

from dose_env.support import in_place
from tests.support import ROOT

CALLEE = "from dose_env.support import kernel\nSIZE = {}\n@kernel\ndef inner():\n    return {}\n"
CALLER = """
from dose_env.support import kernel
from toy import callee
from toy.callee import inner
@kernel
def outer():
    return inner()
@kernel
def by_module():
    return callee.inner()
"""
ANSWER = "from toy.caller import *; {0}; print({1}(), len({1}.stats.cache_hits))"


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/__init__.py").touch()
    (tmp_path / "toy/caller.py").write_text(CALLER)
    return tmp_path / "toy/callee.py"


def python(code, folder, cache="cache"):
    env = os.environ | {"DOSE_ENV_CACHE": str(folder / cache), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-W", "always", "-c", code]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def answer(toy, size, returned="SIZE", first="pass", kernel="outer", cache="cache"):
    """A kernel's answer when its callee is so written, and whether it was cached."""
    toy.write_text(CALLEE.format(size, returned))
    done = python(ANSWER.format(first, kernel), toy.parents[1], cache)
    assert not done.stderr
    return tuple(map(int, done.stdout.split()))


@pytest.mark.parametrize("kernel", ["outer", "by_module"])
def test_the_cache_is_used_but_never_when_stale(toy, kernel):
    versions = [(1, "SIZE"), (1, "SIZE"), (2, "SIZE"), (2, "-SIZE")]
    answers = [answer(toy, *version, kernel=kernel) for version in versions]
    assert answers == [(1, 0), (1, 1), (2, 0), (-2, 0)]


def test_a_damaged_or_unwritable_cache_only_costs_time(toy, tmp_path):
    answer(toy, 1)
    for file in (tmp_path / "cache/kernels").iterdir():
        file.write_bytes(file.read_bytes()[:-50] + bytes(50))
    assert answer(toy, 1) == (1, 0)
    (tmp_path / "file").touch()
    assert answer(toy, 1, cache="file/cache") == (1, 0)


@pytest.mark.parametrize("reload", ["pass", "import importlib; importlib.reload(callee)"])
@pytest.mark.parametrize("use", ["pass", "inner()"])
def test_source_that_changes_after_import_does_not_poison_the_cache(toy, use, reload):
    edit = f"import pathlib; pathlib.Path('toy/callee.py').write_text({CALLEE.format(2, 'SIZE')!r})"
    answer(toy, 1, first=f"{use}; {edit}; {reload}")
    assert [answer(toy, 2)[0], answer(toy, 1)[0]] == [2, 1]


CHANGES = {
    "a name is gone": "del CompileResult._rebuild",
    "saving fails": "CompileResult._reduce = lambda self: 1 / 0",
    "loading fails": "CompileResult._rebuild = classmethod(lambda cls, other: None)",
}
STEP = """
from numba.core.compiler import CompileResult
{}
import numpy as np
from dose_env.support import in_place
from toy.caller import outer
@in_place
def first(values):
    return values[0]
print(outer(), first(np.ones(2)))
"""


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_numba_earns_one_warning_and_the_same_answers(toy, tmp_path, change):
    toy.write_text(CALLEE.format(7, "SIZE"))
    if "lambda cls" in change:
        assert not python(STEP.format(""), tmp_path).stderr
    done = python(STEP.format(change), tmp_path)
    assert done.stdout == "7 1.0\n"
    assert done.stderr.count("RuntimeWarning: dose-env does not know the internals of numba") == 1


def test_a_trial_is_the_same_under_plain_njit(tmp_path):
    code = (
        "import gymnasium as gym, dose_env\n"
        "env = gym.make('DoseFinding-v0'); env.reset(seed=1)\n"
        "print([env.step([0.9])[1:] for _ in range(15)][-1])"
    )
    gone = "from numba.core.compiler import CompileResult; del CompileResult._reduce\n"
    usual = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert python(gone + code, tmp_path).stdout == usual
    assert not (tmp_path / "cache").exists()


def test_disabling_the_compiler_is_refused_in_words():
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", "import dose_env"]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert "unset NUMBA_DISABLE_JIT" in done.stderr


def test_tests_can_catch_an_in_place_kernel_given_other_types(checked_kernels):
    @in_place
    def first(values):
        return values[0]

    assert first(np.ones(2)) == 1
    with pytest.raises(TypeError, match="other types"):
        first(np.ones(2, int))
