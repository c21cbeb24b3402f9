"""Work that cannot fit in memory is refused before it starts."""

import math
import subprocess
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from dose_env.experiments import collect, evaluate
from dose_env.experiments.cli import main
from dose_env.policies import BayesOptimal
from dose_env.support import _memory
from tests.support import ROOT


@pytest.fixture
def needs(monkeypatch):
    """Leaves no memory, and gives the need that a refusal names, in bytes."""

    def need_of(work):
        with monkeypatch.context() as patch:
            patch.setattr(_memory, "memory_left", lambda: (0, "a test"))
            with pytest.raises(ValueError, match=r"GB of memory.*a test") as caught:
                work()
        return 1e9 * float(str(caught.value).split("about ")[1].split()[0].replace(",", ""))

    return need_of


def peak_of(work):
    work()  # so that imports and kernels are not counted
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def step_lanes(env_id, lanes, **arguments):
    env = gym.make_vec(env_id, lanes, **arguments)
    held = env.reset(seed=0)
    for _ in range(2):
        held = env.step(np.zeros(lanes))
    return held


@pytest.mark.parametrize(
    "work",
    [
        lambda: step_lanes(
            "DoseFinding-v0", 2000, observation="history", protocol={"patients": 2000}
        ),
        lambda: step_lanes("DoseFinding-2PLD-v0", 30_000),
        lambda: evaluate(["ewoc", "random"], trials=300_000).summary(),
    ],
)
def test_an_estimate_is_near_what_the_work_takes(work, needs):
    assert 0.9 < needs(work) / peak_of(work) < 1.5


def test_sampled_beliefs_tables_and_logs_are_counted_too(needs):
    assert needs(lambda: gym.make_vec("DoseFinding-iBART-v0", 2_000_000)) > 100e9
    assert needs(lambda: collect("DoseFinding-Noisy-v0", "ewoc", trials=100_000)) > 0.2e9
    long = {"protocol": {"patients": 450, "dlt_limit": None}, "trials": 2}
    assert needs(lambda: evaluate({"it": BayesOptimal()}, **long)) > 0.27e9


def test_a_long_solve_says_so_first_and_is_no_default(capsys):
    long = ["--patients", "450", "--dlt-limit", "none", "--trials", "2"]
    with pytest.raises(UserWarning, match="times as long as the default"):
        main(["benchmark", "optimal", *long])
    assert main(["benchmark", "--paths", "5", *long]) == 0
    assert "optimal" not in capsys.readouterr().out


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_address_space_limit_counts():
    code = """
import resource, sys, psutil
from dose_env.experiments.cli import main
limit = psutil.Process().memory_info().vms + 2 * 10**9
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
sys.exit(main("benchmark random --trials 20000000".split()))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert run.returncode == 2
    assert "GB of memory" in run.stderr
    assert "address-space limit" in run.stderr or "free memory" in run.stderr


@pytest.mark.parametrize(
    ("groups", "files", "least"),
    [
        ("0::/job/step", {"job/memory.max": "700", "job/step/memory.max": "max"}, 700),
        ("4:memory:/a\n1:cpu:/b", {"memory/memory.limit_in_bytes": "900\n"}, 900),
        ("0::/", {}, math.inf),
    ],
)
def test_a_control_groups_limit_is_the_least_above_it(groups, files, least, tmp_path):
    for name, text in {"groups": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _memory._group_limit(tmp_path / "groups", tmp_path) == least
