"""The kernel cache, tried on a small package of its own in fresh processes."""

import os
import subprocess
import sys

import numpy as np
import pytest

from dose_env._jit import in_place
from tests.support import ROOT

CALLEE = "from dose_env._jit import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = (
    "from dose_env._jit import kernel\nfrom toy.callee import inner\n"
    "@kernel\ndef outer():\n    return inner()\n"
)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/__init__.py").touch()
    (tmp_path / "toy/caller.py").write_text(CALLER)

    def run(value, cache):
        """The caller's answer when its callee returns `value`, and whether it was cached."""
        (tmp_path / "toy/callee.py").write_text(CALLEE.format(value))
        code = "from toy.caller import outer; print(outer(), len(outer.stats.cache_hits))"
        env = os.environ | {"DOSE_ENV_CACHE": str(cache), "PYTHONPATH": str(ROOT)}
        printed = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, env=env)
        return tuple(map(int, printed.split()))

    return run


def test_the_cache_is_used_but_never_when_stale_or_damaged(run, tmp_path):
    cache = tmp_path / "cache"
    assert [run(1, cache), run(1, cache), run(2, cache)] == [(1, 0), (1, 1), (2, 0)]
    for file in (cache / "kernels").iterdir():
        file.write_bytes(file.read_bytes()[:-50] + bytes(50))
    assert run(2, cache) == (2, 0)


def test_an_unwritable_cache_only_costs_time(run, tmp_path):
    (tmp_path / "file").touch()
    assert run(1, tmp_path / "file/cache") == (1, 0)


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
