"""SafeUCB and LevelSet, against their closed forms under a line of normal slope."""

import numpy as np
import pytest

from dose_env import TrialState
from dose_env.policies import EWOC, LevelSet, SafeUCB, check_policy

FREE = {"max_step": None, "only_escalation": False, "overdose_control": False}
DOSES, RESPONSES = [20] * 3, np.array([0.9, 1.1, 1.0])
AT_MTD = 3 - 0.1 * 1.28155  # the mean response there


def state_under(model="1pld", **protocol):
    return TrialState.from_history(DOSES, RESPONSES, model=model, protocol=FREE | protocol)


SLOPE, SD = state_under().belief.slope_mean, state_under().belief.slope_precision ** -0.5


@pytest.mark.parametrize("width", [0, 2, 5])
def test_safe_ucb_stops_where_the_quantiles_upper_bound_meets_the_threshold(width):
    dose = SafeUCB(width=width, draws=50_000)(state_under())
    assert dose == pytest.approx(5 + AT_MTD / (SLOPE + width * SD), abs=0.12)


def test_level_set_goes_to_the_crossing_unless_doubt_grows_faster_than_the_mean():
    assert LevelSet(draws=50_000)(state_under()) == pytest.approx(5 + AT_MTD / SLOPE, abs=0.12)
    assert LevelSet(width=2 * SLOPE / SD)(state_under()) == pytest.approx(80)


@pytest.mark.parametrize("policy", [SafeUCB(), LevelSet()])
def test_they_keep_to_the_protocol(policy):
    assert policy(state_under(max_step=3.5)) == 23.5
    assert policy(state_under(dose_levels=[6, 20, 42, 70])) == 42
    guarded = state_under(overdose_control=True, alpha=0.001)
    assert policy(guarded) == EWOC()(guarded)


def test_with_no_safe_dose_safe_ucb_takes_the_lowest():
    state = TrialState.from_history(DOSES, 4 * RESPONSES, protocol={"overdose_control": False})
    assert SafeUCB()(state) == 20


@pytest.mark.parametrize("policy", [SafeUCB, LevelSet])
def test_they_go_by_toxicity_and_by_their_own_model(policy):
    falling = FREE | {"baseline": 10, "threshold": 7}
    state = TrialState.from_history(DOSES, 10 - RESPONSES, protocol=falling)
    assert policy()(state) == pytest.approx(policy()(state_under()))
    assert policy(model="gp")(state) == pytest.approx(policy()(state_under("gp")))
    check_policy(policy(model="gp", draws=100), trials=2, protocol=FREE | {"patients": 9})


def test_binary_outcomes_are_refused():
    with pytest.raises(ValueError, match="needs continuous outcomes"):
        SafeUCB()(TrialState.from_history([6], [0], protocol={"outcome": "binary"}))
    with pytest.raises(ValueError, match="needs continuous outcomes"):
        check_policy(LevelSet(), protocol={"outcome": "binary"})
