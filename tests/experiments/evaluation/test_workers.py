"""Workers run the code that the calling process has, whatever its files say."""

import importlib
import sys
import threading

import pytest

from dose_env.experiments import evaluate

POLICY = "import my_step\ndef policy(state):\n    return state.last_dose + my_step.STEP * {}\n"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "my_step.py").write_text("STEP = 1\n")
    (tmp_path / "my_policy.py").write_text(POLICY.format(1))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield importlib.import_module("my_policy")
    del sys.modules["my_policy"], sys.modules["my_step"]


def loss(policy, workers):
    return evaluate({"mine": policy}, trials=8, workers=workers).trials.loss.mean()


def test_edits_reloads_and_changes_in_memory(mine, tmp_path):
    changes = (
        lambda: (tmp_path / "my_policy.py").write_text(POLICY.format(2)),
        lambda: importlib.reload(mine),
        lambda: setattr(mine.my_step, "STEP", 1.5),
    )
    losses = []
    for change in changes:
        change()
        losses.append(loss(mine.policy, 2))
        assert losses[-1] == loss(mine.policy, 1)
    assert len(set(losses)) == 3


def test_code_that_cannot_travel_is_imported_with_a_warning(mine):
    mine.my_step.LOCK = threading.Lock()
    with pytest.warns(UserWarning, match="import it from its files"):
        assert loss(mine.policy, 2) == loss(mine.policy, 1)
