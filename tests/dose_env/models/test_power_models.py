"""2PLD and 3PND, against the reference posteriors and a dense fixed grid."""

import numpy as np
import pytest
from scipy import special, stats

from dose_env import TrialProtocol, TrialState
from dose_env.models import ThreePND
from tests.dose_env.models.slow_power import SlowPower
from tests.support import HARD_HISTORIES, POSTERIORS, make, reference_state, standard_error

LEVELS = [0.05, 0.5, 0.95]


@pytest.mark.parametrize("name", POSTERIORS)
@pytest.mark.parametrize("model", ["2pld", "3pnd"])
def test_reference_quantiles(model, name):
    quantiles = reference_state(name, model=model).belief.mtd_quantile(LEVELS)
    assert quantiles == pytest.approx(POSTERIORS[name]["mtd_quantiles"][model], abs=0.01)


def assert_equals_the_dense_grid(state):
    slow = SlowPower(state, getattr(state.model, "delta", 0))
    wanted = [slow.mtd_quantile(u) for u in LEVELS]
    assert state.belief.mtd_quantile(LEVELS) == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("name", HARD_HISTORIES)
@pytest.mark.parametrize("model", ["2pld", "3pnd"])
def test_hard_histories_against_a_dense_grid(model, name):
    assert_equals_the_dense_grid(TrialState.from_history(*HARD_HISTORIES[name], model=model))


@pytest.mark.parametrize(
    ("scenario", "cohorts"),
    [("quadratic", 15), ("quadratic", 8), ("prior", 2), ("random", 4), ("random", 15)],
)
def test_the_grid_follows_the_posterior(scenario, cohorts):
    env = make(
        model="3pnd", scenario=scenario, protocol={"overdose_control": False, "dlt_limit": None}
    )
    env.reset(seed=cohorts)
    for _ in range(cohorts):
        env.step([1.0])
    assert_equals_the_dense_grid(env.unwrapped.state)


def test_the_posterior_equals_weighted_draws_from_the_papers_prior():
    """This uses no closed form, so it checks the normaliser, ρ and the expected error too."""
    rng, q, size = np.random.default_rng(0), stats.norm.ppf(0.9), 2_000_000
    sigma = np.tan(rng.random(size) * np.arctan(3 / q))
    nu = np.exp(0.3 * rng.standard_normal(size))
    slope = rng.uniform((3 - sigma * q) / 75**nu, 3 / 75**nu + sigma * q)
    mtd = 5 + ((3 - sigma * q) / slope) ** (1 / nu)
    doses, responses = np.array([6, 6, 12.0]), np.array([0.3, -0.2, 1.0])
    weights = np.ones(size)
    for n in range(4):
        state = TrialState.from_history(doses[:n], responses[:n], model=ThreePND(delta=0.3))
        for dose in 8, 30, 70:
            risks = special.ndtr((slope * (dose - 5) ** nu - 3) / sigma)
            for method, values in (
                (state.belief.mtd_cdf, mtd <= dose),
                (state.belief.dlt_probability, risks),
                (state.belief.expected_error, abs(dose / mtd - 1)),
            ):
                mean = np.average(values, weights=weights)
                error = standard_error(weights / weights.mean() * (values - mean))
                assert method(dose) == pytest.approx(mean, abs=4 * error + 1e-5)
        if n < 3:
            weights *= stats.norm.pdf(responses[n], slope * (doses[n] - 5) ** nu, sigma)


def test_units_rescale_what_the_model_sees():
    state = reference_state("sqrt_n36", model="3pnd")
    protocol = TrialProtocol(min_dose=500, max_dose=8000, start_dose=600, threshold=30)
    history = 100 * state.doses, 10 * state.responses

    def median(**units):
        model = ThreePND(**units)
        return TrialState.from_history(
            *history, model=model, protocol=protocol
        ).belief.mtd_quantile(0.5)

    assert median(dose_unit=100, response_unit=10) == pytest.approx(
        100 * state.belief.mtd_quantile(0.5)
    )
    assert median() != pytest.approx(median(dose_unit=100, response_unit=10), rel=1e-4)


def test_more_effort_brings_more_accuracy():
    wanted = POSTERIORS["linear_n3"]["mtd_quantiles"]["3pnd"]
    state = reference_state("linear_n3", model=ThreePND(effort=4))
    assert state.belief.mtd_quantile(LEVELS) == pytest.approx(wanted, abs=2e-4)


@pytest.mark.parametrize("model", ["2pld", "3pnd"])
@pytest.mark.parametrize("width", [0.01, 3, 25, 75])
def test_the_alpha_quantile_is_within_its_share_of_any_range(model, width):
    random = np.random.default_rng(0)
    protocol = {"min_dose": width / 15, "max_dose": width * 16 / 15, "start_dose": width / 10}
    for _ in range(12):
        mtd, sigma = random.uniform(0.1, 0.9), random.choice([0.05, 0.1, 0.3, 0.6])
        places = np.linspace(0.02, random.uniform(0.2, 1.1) * mtd, 4).repeat(2)
        responses = (3 - 1.28 * sigma) * places / mtd + random.normal(0, sigma, 8)
        history = width * (1 / 15 + places), responses
        usual, finest = (
            TrialState.from_history(
                *history, protocol=protocol, model={"name": model, "effort": effort}
            ).belief.mtd_quantile(0.05)
            for effort in (1, 8)
        )
        assert usual == pytest.approx(finest, abs=0.0005 * width)
