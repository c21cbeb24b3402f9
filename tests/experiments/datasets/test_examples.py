"""The scripts of `examples/offline` learn from a small data set, and print their exact regret."""

import subprocess

import pytest

from dose_env.experiments.cli import main
from tests.experiments.commands import python
from tests.support import ROOT


@pytest.mark.parametrize(
    ("command", "logger"),
    [("behaviour_cloning.py", "optimal"), ("conservative_q_learning.py --caution=0.1", "boin")],
)
def test_it_does_better_than_random_doses(command, logger, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    words = "--env DoseFinding-Binary-v0 --name set-v0 --value-trials 10"
    assert main(["dataset", logger, *words.split()]) == 0
    script, *flags = command.split()
    arguments = ROOT / "examples/offline" / script, "set-v0", "--updates=1500", *flags
    with python(*arguments, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        printed, _ = process.communicate(timeout=600)
    assert process.returncode == 0
    low, high = map(float, printed.split()[-2:])
    assert 0 < low < high < 0.25  # the regret of random doses is over 0.4
