"""A program written against a release keeps working, and what it stored keeps opening."""

import json

import numpy as np
import pytest

from tests.release.records import INTERFACE, TRAJECTORIES, interface, trajectory
from tests.support import ENV_IDS


def test_the_interface():
    pinned, current = set(INTERFACE.read_text("utf-8").splitlines()), interface()
    assert not pinned - current, "these were released, and must keep working"
    assert not current - pinned, "to make these public, run python -m tests.release.records"


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_what_a_seed_produces(env_id):
    pinned, current = json.loads(TRAJECTORIES.read_text())[env_id], trajectory(env_id)
    assert current.pop("feature_names") == pinned.pop("feature_names")
    for key, values in pinned.items():
        assert np.array(current[key]) == pytest.approx(np.array(values), rel=1e-5, abs=1e-5), key
