"""The neutropenia truth, against outside figures and against its equations solved afresh."""

import math

import gymnasium as gym
import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from dose_env.engine import Task, task_of
from dose_env.scenarios import _neutropenia_equations as equations
from dose_env.scenarios._neutropenia import _table

ID = "DoseFinding-Neutropenia-v0"
DOCETAXEL = {"name": "neutropenia", "potency": 1}

# From Runge–Kutta on 16,384 quasi-random patients, independently of this project's code.
# For each dose: the typical patient's nadir, the measured 10% quantile and median, and the risk.
REFERENCE = {
    10: (3.622, 1.726, 3.473, 0.001),
    20: (2.528, 0.996, 2.398, 0.018),
    30: (1.776, 0.568, 1.677, 0.080),
    40: (1.257, 0.321, 1.198, 0.183),
    60: (0.647, 0.112, 0.623, 0.423),
    100: (0.193, 0.019, 0.189, 0.763),
}


def truths(count=1, **changes):
    task = Task(**task_of(ID, **changes))
    return task.draw_truths(np.arange(count)), task.design.protocol


def nadir(dose, z):
    curves, protocol = truths(scenario=DOCETAXEL, protocol={"max_dose": 500})
    return protocol.response(curves.toxicity_at(dose, z)).item()


@pytest.mark.parametrize("dose", REFERENCE)
def test_it_has_the_reference_figures(dose):
    typical, low, median, risk = REFERENCE[dose]
    assert 5.22 * math.exp(equations.log_nadir(dose)) == pytest.approx(typical, abs=6e-4)
    assert [nadir(dose, ndtri(0.9)), nadir(dose, 0)] == pytest.approx([low, median], rel=0.03)
    assert ndtr(-brentq(lambda z: nadir(dose, z) - 0.5, -5, 5)) == pytest.approx(risk, abs=0.01)


@pytest.mark.parametrize("dose", [2.9, 31.3, 186.1])
def test_between_its_nodes_the_table_agrees_with_direct_integration(dose):
    """Each patient of a quadrature rule is solved for, with no spline and no table."""
    assert abs(_table().doses - dose).min() > 0.1 * math.sqrt(dose)
    # Close nodes for the slope leave a smooth function, for which few others are enough.
    close = np.linspace(-4.8, 4.8, 33)
    rules = [(close, stats.norm.pdf(close)), hermegauss(4), hermegauss(3)]
    slope, clearance, transit = np.ix_(*(nodes for nodes, _ in rules))
    weights = np.einsum("i,j,k->ijk", *(each / each.sum() for _, each in rules))
    logs = math.log(5.22) + np.vectorize(equations.log_nadir)(
        dose * np.exp(math.sqrt(0.128) * slope),
        36.7 * np.exp(0.34 * clearance),
        84.2 * np.exp(math.sqrt(0.0192) * transit),
    )

    def share_below(count):
        return (weights * ndtr((math.log(count) - logs) / math.sqrt(0.064 + 0.424**2))).sum()

    for z in -2.5, -0.7, 0.1, 1.3, 2.1:
        count = nadir(dose, z)
        assert share_below(count / 1.01) < ndtr(-z) < share_below(count * 1.01)


def test_the_table_is_the_one_that_its_command_makes(monkeypatch):
    """Two rows of it, from a grid that spans less."""
    rows = [0, 12, 13]
    monkeypatch.setattr(equations, "DOSES", equations.DOSES[rows])
    monkeypatch.setattr(equations, "_EXPOSURES", 9)
    made, table = equations.make_table(), _table()
    assert made["doses"] == table.doses[rows].tolist()
    assert made["z"] == table.z.tolist()
    assert np.array(made["log_nadirs"]) == pytest.approx(table.log_nadirs[rows], abs=0.005)


def test_counts_fall_with_the_dose_and_with_z():
    table = _table()
    assert table.doses == pytest.approx(np.linspace(0, math.sqrt(500), len(table.doses)) ** 2)
    assert all((np.diff(table.log_nadirs, axis=axis) < 0).all() for axis in (0, 1))


def test_each_trial_has_its_own_potency():
    curves, _ = truths(5000)
    docetaxel = truths(scenario=DOCETAXEL)[0]
    assert docetaxel.mtd.item() == pytest.approx(32.2, abs=0.15)
    potencies = docetaxel.mtd / curves.mtd
    assert stats.kstest(potencies, stats.loguniform(0.5, 2).cdf).pvalue > 0.01
    assert curves.toxicity_at(20 / potencies, 0.5) == pytest.approx(
        docetaxel.toxicity_at(20, 0.5).item()
    )


PROTOCOLS = [
    {},
    {"response_scale": "linear"},
    {"threshold": 1.0, "target_risk": 0.3, "min_dose": 4, "baseline": 4.5},
    {"threshold": 0.1, "target_risk": 0.33, "max_dose": 250},
]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_simulated_risk_at_the_mtd_is_the_target(protocol, checked_kernels):
    """One huge cohort is given the MTD of a drug, through the env's own kernel."""
    drug = {"name": "neutropenia", "potency": 1.4}
    curves, own = truths(scenario=drug, protocol=protocol)
    cohort = {"start_dose": curves.mtd.item(), "patients": 10_000, "cohort_size": 10_000}
    env = gym.make(ID, scenario=drug, protocol=protocol | cohort)
    z = ndtri((np.arange(10_000) + 0.5) / 10_000)
    env.reset(options={"noise": z})
    info = env.step([0.0])[4]
    assert info["true_mtd"] == curves.mtd.item()
    assert info["dlts"] == pytest.approx(10_000 * own.target_risk, abs=1)
    wanted = [nadir(1.4 * curves.mtd.item(), each) for each in z[::1000]]
    assert env.unwrapped.state.responses[::1000] == pytest.approx(wanted)


def test_an_mtd_out_of_range_is_the_nearer_end():
    narrow = {"min_dose": 25, "start_dose": 26, "max_dose": 40, "baseline": 2}
    curves, _ = truths(500, protocol=narrow)
    assert curves.mtd == pytest.approx(truths(500)[0].mtd.clip(25, 40), rel=1e-12)


def test_the_ids_model_is_calibrated_to_its_truths():
    curves, protocol = truths(20_000)
    model = Task(**task_of(ID)).design.model
    z = np.random.default_rng(0).normal(size=len(curves))
    assert curves.toxicity_at(curves.mtd, z).std() == pytest.approx(model.sigma, rel=0.02)
    at_mtd = protocol.mean_at_mtd(model.sigma)
    slopes = at_mtd / curves.mtd
    wanted = [model.slope_mean, model.slope_sd]
    assert [slopes.mean(), slopes.std()] == pytest.approx(wanted, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"protocol": {"max_dose": 300}}, "reaches 500 mg/m².*potency of 2 is 600"),
        ({"protocol": {"baseline": 5220, "threshold": 500}}, "baseline is 5220"),
        ({"protocol": {"baseline": 1, "threshold": 0.1}}, "Give baseline=5.22"),
        ({"protocol": {"threshold": 8}}, "counts fall with the dose"),
        ({"protocol": {"threshold": 3}}, "below 2.77"),
        ({"protocol": {"threshold": -1, "response_scale": "linear"}}, "above 0"),
        ({"protocol": {"target_risk": 1e-6, "threshold": 0.01}}, "target_risk of 0.00004"),
        ({"scenario": {"name": "neutropenia", "potency": 0}}, "potency"),
    ],
)
def test_a_protocol_that_makes_no_sense_for_it_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, model="1pld", **arguments)


def test_the_default_protocol_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match=f"baseline is 0.*as {ID} does"):
        gym.make("DoseFinding-v0", scenario="neutropenia")
