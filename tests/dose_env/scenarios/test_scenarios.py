import math

import numpy as np
import pytest
from scipy import stats

from dose_env import Scenario
from dose_env.engine._task import Task
from dose_env.experiments.paper import CURVES

SCALED = {"min_dose": 100, "max_dose": 2100, "start_dose": 150, "threshold": 60, "target_risk": 0.3}


def truths(scenario, count=1, protocol=None):
    return Task(scenario=scenario, protocol=protocol).draw_truths(np.arange(count))


@pytest.mark.parametrize("scenario", [*CURVES, "random", {"name": "sqrt", "mtd": 300, "sigma": 5}])
def test_curves_rise_from_zero_and_meet_the_target_risk_at_their_mtd(scenario):
    drawn = truths(scenario, 2000, SCALED)
    means = np.array([drawn.mean(dose) for dose in np.linspace(100, 2100, 201)])
    assert means[0] == pytest.approx(0, abs=1e-12)
    assert (np.diff(means, axis=0) >= 0).all()
    assert stats.norm.sf(60, drawn.mean(drawn.mtd), drawn.sigma) == pytest.approx(0.3)
    assert (drawn.mean(drawn.mtd + 0.1) > drawn.mean(drawn.mtd)).all()


def test_a_named_curves_defaults_follow_the_protocol():
    drawn = truths("piecewise", protocol=SCALED)
    assert (drawn.mtd[0], drawn.sigma[0]) == (1300, 2)
    stretched = truths({"name": "piecewise", "mtd": 20})
    assert (
        stretched.mean(30.0) == stretched.mean(80.0) == pytest.approx(1.25 * stretched.mean(20.0))
    )


def test_random_curves_are_spread_as_documented():
    drawn = truths("random", 5000)
    assert stats.kstest(drawn.mtd, stats.uniform(12.5, 60).cdf).pvalue > 0.001
    assert stats.kstest(drawn.sigma, stats.loguniform(0.05, 0.3).cdf).pvalue > 0.001
    shapes = np.array([drawn.mean(5 + t * (drawn.mtd - 5)) for t in np.linspace(0, 1, 21)])
    bends = np.diff(shapes, 2, axis=0)
    convex, concave = (bends > 1e-9).all(axis=0), (bends < -1e-9).all(axis=0)
    s_shaped = (bends[0] > 1e-9) & (bends[-1] < -1e-9)
    flat = (np.diff(shapes, axis=0) == 0).any(axis=0)
    assert min(kind.mean() for kind in (convex, concave, s_shaped, flat)) > 0.08
    assert truths({"name": "random", "mtd_range": [0.2, 0.2]}, 3).mtd == pytest.approx(20)


@pytest.mark.parametrize(
    ("scenario", "mtd"),
    [
        (
            Scenario(lambda dose: math.log(dose / 5), sigma=0.5),
            5 * math.exp(3 - 0.5 * 1.2815515655),
        ),
        (Scenario(lambda dose: 0 if dose < 33 else 5), 33),
        (Scenario(lambda dose: 1.0), 80),
        (Scenario(lambda dose: dose), 5),
        ({"doses": [10, 20, 30], "means": [1, 1, 4], "sigma": 0.1}, 20 + (2 - 0.12815515655) / 0.3),
    ],
)
def test_the_mtd_of_a_users_curve(scenario, mtd):
    assert truths(scenario).mtd[0] == pytest.approx(mtd, rel=1e-9)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (Scenario(np.sin), "monotone"),
        (Scenario(lambda dose: math.inf), "finite"),
        ({"doses": [5, 80], "means": [3, 1]}, "never fall"),
        ({"doses": [80, 5], "means": [1, 3]}, "rise strictly"),
        ({"doses": [5, 80], "means": [1]}, "2 doses but 1 means"),
        ({"doses": [5, 80]}, "means is required"),
        ({"name": "random", "mtd_range": [0.9, 0.1]}, "low, high"),
        ({"name": "random", "sigma_range": [0.1, 2]}, "too large"),
    ],
)
def test_a_bad_curve_is_refused(scenario, message):
    with pytest.raises(ValueError, match=message):
        truths(scenario)
