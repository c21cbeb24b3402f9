"""The trend observation, against a slow and obvious version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dose_env import TrialState
from dose_env.engine._batch import batch_of
from dose_env.envs.observations._trend import TrendObserver
from tests.support import reference_state


def observe(state):
    observer, batch = TrendObserver(), batch_of(state)
    return dict(zip(observer.feature_names(batch), observer.observe(batch)[0], strict=True))


@pytest.mark.parametrize(("name", "share"), [("near", 0.03), ("middle", 0.09), ("far", 0.27)])
def test_lines_are_weighted_least_squares(name, share):
    state = reference_state("linear_n45", 33)
    x, y, climbed = state.doses - state.last_dose, state.responses, state.last_dose - 5
    scatter = sum(3 * y[x == dose].var() for dose in set(x))
    sigma = np.sqrt((scatter + 0.5 * 0.15**2) / (22 + 0.5))
    aim, bandwidth = 3 - 1.2815515655 * sigma, share * climbed

    weights = np.exp(-abs(x) / bandwidth)
    chord = np.average(y, weights=weights) / climbed
    roots = np.sqrt([*weights, 0.1 * bandwidth**2])
    rows = np.array([*([1, dose] for dose in x), [0, 1]])
    level, slope = np.linalg.lstsq(roots[:, None] * rows, roots * [*y, chord])[0]

    expected = {
        f"{name}_headroom": (aim - level) / sigma,
        f"{name}_slope": 3.5 * slope / sigma,
        f"{name}_distance": 3 * (aim - level) / (3.5 * slope),
        f"{name}_support": weights.sum() / 3 - 1,
        "recent2_headroom": (aim - y[-6:-3].mean()) / sigma,
        "recent2_below": 3 * 7 / 3.5,
    }
    seen = observe(state)
    assert {key: np.sinh(2 * seen[key]) for key in expected} == pytest.approx(expected, rel=1e-5)
    assert seen["noise"] == pytest.approx(np.log(sigma / 0.15))


@given(st.lists(st.tuples(st.floats(5, 80), st.floats(-1e6, 1e12)), max_size=50))
def test_any_history_gives_features_inside_the_space(patients):
    state = TrialState.from_history([dose for dose, _ in patients], [y for _, y in patients])
    assert all(abs(value) <= 10 for value in observe(state).values())
