"""The protocol's own checks, however it is built."""

import pytest

from dose_env import Scenario, TrialProtocol, TrialState
from dose_env.models import OnePLD
from dose_env.policies import MonteCarloRollout


@pytest.mark.parametrize(
    ("settings", "update", "message"),
    [
        (TrialProtocol(), {"start_dose": 500}, r"start_dose \(500\)"),
        (TrialProtocol(), {"maxstep": 1}, "Did you mean 'max_step'"),
        (OnePLD(), {"sigma": -1}, "sigma"),
        (Scenario(abs), {"sigma": 0}, "sigma"),
        (MonteCarloRollout(), {"paths": 0}, "paths"),
    ],
)
def test_a_changed_copy_is_checked(settings, update, message):
    with pytest.raises(ValueError, match=message):
        settings.model_copy(update=update)


def test_a_changed_copy_equals_one_built_so():
    fields = {"dose_levels": [6, 9], "patients": 30.0}
    copied = TrialProtocol().model_copy(update=fields)
    assert (copied, hash(copied)) == (TrialProtocol(**fields), hash(TrialProtocol(**fields)))


def test_a_protocol_that_skipped_its_checks_starts_no_trial():
    with pytest.raises(ValueError, match="start_dose"):
        TrialState.from_history([], [], protocol=TrialProtocol.model_construct(start_dose=500))
