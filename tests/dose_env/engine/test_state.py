"""`TrialState`, dose levels and the reachability bound."""

import dataclasses

import numpy as np
import pytest

from dose_env import TrialState, reachability_bound
from dose_env.policies import EWOC, Random
from tests.support import levels_out_of_reach, make, reference_state, standard_error

from_history = TrialState.from_history


def test_a_history_gives_the_envs_own_state():
    env = make(protocol={"max_step": 7})
    env.reset(seed=11)
    while not (state := env.unwrapped.state).done:
        again = from_history(state.doses, state.responses, protocol=state.protocol, seed=11)
        assert repr(again) == repr(state)
        assert again.rng().random() == state.rng().random()
        env.step(env.unwrapped.action_for(Random()(state)))


def test_an_empty_history_is_the_initial_state():
    state = from_history([], [])
    assert (state.n, state.dlts, state.admissible, state.done) == (0, 0, (6, 6), False)


def test_a_history_need_not_have_followed_the_protocol():
    state = from_history([30, 80, 5, 5, 20], [1.5, 3.0, 0.1, 0.0, 0.8])
    assert (state.n, state.dlts, state.last_dose, state.admissible) == (5, 1, 20, (20, 23.5))
    assert state.belief.slope_precision == pytest.approx(0.02**-2 + (25**2 + 75**2 + 15**2) / 0.01)
    assert from_history([60] * 5 + [10], [3.5] * 5 + [0]).done
    assert from_history([10] * 50, [0.2] * 50).n == 50
    assert from_history([80], [1]).admissible == (80 - 7.5e-7, 80 - 7.5e-7)


def test_a_state_is_a_snapshot_that_cannot_be_changed():
    env = make()
    env.reset(seed=0)
    env.step([1.0])
    state = env.unwrapped.state
    before = repr(state), state.responses.tolist()
    env.step([1.0])
    env.reset()
    env.step([1.0])
    assert (repr(state), state.responses.tolist()) == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        state.n = 0
    with pytest.raises(ValueError, match="read-only"):
        state.doses[0] = 1


def test_rng_is_fixed_by_the_trial_and_the_cohort():
    def draw(n, seed, response=0.0):
        return from_history([6] * n, [response] * n, seed=seed).rng().random()

    assert draw(3, 0) == draw(3, 0, response=1.0)
    assert len({draw(3, 0), draw(6, 0), draw(3, 1)}) == 3


@pytest.mark.parametrize(
    ("doses", "responses", "message"),
    [
        ([6, 6], [1], "2 doses and 1 responses"),
        ([6, 90], [1, 1], "patient 2: the dose"),
        ([6, 6], [1, np.nan], "patient 2: the response"),
        ([6], ["high"], "responses must be numbers"),
        ([[6]], [[1]], "flat"),
        ([6] * 10_001, [1] * 10_001, "10000 patients"),
    ],
)
def test_a_bad_history_is_refused(doses, responses, message):
    with pytest.raises(ValueError, match=message):
        from_history(doses, responses)


@pytest.mark.parametrize(
    ("fields", "last_dose", "admissible", "ewoc"),
    [
        ({}, 20, (20, 40), 40),
        ({"max_step": 15}, 20, (20, 30), 30),
        ({"max_step": 5}, 20, (20, 20), 20),
        ({"rounding": "up"}, 20, (20, 55), 55),
        ({"rounding": "up", "max_step": 20}, 20, (20, 40), 40),
        ({"rounding": "up"}, 70, (70, 70), 70),
        ({"overdose_control": False}, 20, (20, 70), 40),
        ({"overdose_control": False}, 55, (55, 70), 55),
        ({}, 55, (55, 55), 55),
        ({"only_escalation": False}, 55, (6, 40), 40),
        ({}, 25, (30, 40), 40),
        ({}, 45, (45, 45), 45),
    ],
)
@levels_out_of_reach
def test_dose_levels(fields, last_dose, admissible, ewoc):
    """The MTD's α-quantile is a little under 50 in each of these."""
    protocol = {"dose_levels": [6, 20, 30, 40, 55, 70], "max_step": None, "dlt_limit": None}
    responses = [0.0638 * (last_dose - 5)] * 9
    state = from_history([last_dose] * 9, responses, protocol=protocol | fields)
    assert (state.admissible, EWOC()(state)) == (admissible, ewoc)


@levels_out_of_reach
def test_without_a_feasible_level_the_lowest_is_the_fallback():
    protocol = {"dose_levels": [6, 20], "only_escalation": False, "dlt_limit": None}
    assert from_history([6] * 9, [9] * 9, protocol=protocol).admissible == (6, 6)


def test_the_papers_reachable_intervals():
    assert from_history([], []).reachable == (6, 55)
    assert from_history([6] * 3, [0] * 3).reachable == (6, 55)
    assert from_history([36] * 33, [2] * 33).reachable == (36, 50)
    assert from_history([36] * 36, [2] * 36).reachable == (36, 46.5)
    assert from_history([36] * 45, [2] * 45).reachable == (36, 36)


@pytest.mark.parametrize("n", [0, 3, 39, 45])
def test_the_reachability_bound_equals_its_definition(n):
    state = reference_state("linear_n45", n)
    (low, high), mtd = state.reachable, state.belief.sample(10**6, np.random.default_rng(0)).mtd
    distances = (np.maximum(low - mtd, 0) + np.maximum(mtd - high, 0)) / mtd
    tolerance = 4 * standard_error(distances) + 1e-9
    assert reachability_bound(state) == pytest.approx(distances.mean(), abs=tolerance)
