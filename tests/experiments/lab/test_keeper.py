"""A study ends with the process that began it, however that ends."""

import subprocess
from contextlib import suppress

import pytest

from tests.experiments.commands import python, wait_for

psutil = pytest.importorskip("psutil", reason="needs psutil, of the cluster extra")
pytest.importorskip("shiny", reason="needs the lab extra")

# EWOC's trials show that the workers are up, and the rollout's would take hours.
LAB = """
import sys
from pathlib import Path
from dose_env.experiments.lab._runs import Job

study = "trials = 16\\npolicies = ['ewoc', {name = 'mc-rollout', paths = 5000000}]"
job = Job(study, Path("runs").absolute(), workers=2)
sys.stdin.read()
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_study_and_its_workers_end_when_the_lab_is_killed(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    options = {"env": {"TMPDIR": str(scratch)}, "stdin": subprocess.PIPE}
    with python("-c", LAB, cwd=tmp_path, **options) as lab:
        wait_for(lambda: any(tmp_path.glob("runs/*/trials/*.parquet")), lab)
        family = psutil.Process(lab.pid).children(recursive=True)
        try:
            assert len(family) >= 4  # the keeper, the run and two workers
            assert any(scratch.glob("*/study.toml"))
            lab.kill()
            wait_for(lambda: not any(map(is_alive, family)))
        finally:
            for process in filter(is_alive, family):
                process.kill()
    assert not any(scratch.iterdir())
    assert not any(tmp_path.glob("runs/*/summary.csv"))
