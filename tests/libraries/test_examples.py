"""The scripts of `examples/libraries` run, briefly, and print a paired comparison with EWOC."""

import subprocess

import pytest

from tests.experiments.commands import python
from tests.support import ROOT

FOLDER = ROOT / "examples/libraries"

# Brief, but long enough to have learned something.
SIZES = {
    "sb3_contrib_recurrent_ppo.py": "--steps=10000",
    "single_file_ppo.py": "--steps=400000",
    "tianshou_ppo.py": "--steps=20000",
    "torchrl_ppo.py": "--steps=130000",
    "tree_search.py": "--trials=100",
}


@pytest.mark.parametrize("script", sorted(path.name for path in FOLDER.glob("*.py")))
def test_it_beats_ewoc(script, tmp_path):
    with python(FOLDER / script, SIZES[script], cwd=tmp_path, stdout=subprocess.PIPE) as process:
        printed, _ = process.communicate(timeout=600)
    assert process.returncode == 0
    *_, ewoc, ours = (line.split() for line in printed.splitlines())
    loss, difference, low, high = map(float, ours[-4:])
    assert ewoc[0] == "ewoc"
    assert difference == pytest.approx(loss - float(ewoc[1]), abs=1e-5)
    assert low < difference < min(high, 0)
    assert list(tmp_path.iterdir()) == []
