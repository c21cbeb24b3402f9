"""The Gaussian process against the textbook's formulas."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression
from scipy.special import logsumexp, ndtr
from scipy.stats import invgamma, multivariate_normal

from dose_env import TrialProtocol, TrialState, check_model
from dose_env.models import GaussianProcess
from tests.support import HARD_HISTORIES, POSTERIORS

KNOTS, FINE = np.linspace(5, 80, 65), np.linspace(5, 80, 641)
LADDER = np.linspace(6, 60, 70)
HISTORIES = {
    **HARD_HISTORIES,
    "sqrt": (POSTERIORS["sqrt_n36"]["doses"], POSTERIORS["sqrt_n36"]["responses"]),
    "more doses than knots": (LADDER, LADDER / 20 + np.random.default_rng(0).normal(0, 0.3, 70)),
}


def between_knots(doses):
    return np.array([np.interp(doses, KNOTS, row) for row in np.eye(65)]).T


def slow_posterior(doses, responses):
    """The log evidence, and each grid point's weight, σ, and mean and covariance at the knots."""
    design, line, parts = between_knots(doses), 0.12 * (KNOTS - 5), []
    log_sigmas, step = np.linspace(-4, 1.5, 90, retstep=True)
    for length in 75 * np.geomspace(*GaussianProcess().length_range, 6):
        r = np.sqrt(5) * abs(KNOTS[:, None] - KNOTS) / length
        matern = 9**2 * (1 + r + r**2 / 3) * np.exp(-r)
        prior = matern - np.outer(matern[0], matern[0]) / matern[0, 0] + np.outer(line, line) / 9
        for sigma in np.exp(log_sigmas):
            total = design @ prior @ design.T + sigma**2 * np.eye(len(doses))
            fit = multivariate_normal.logpdf(responses, design @ line, total)
            fit += invgamma.logpdf(sigma**2, 1.5, scale=0.375**2 * 0.58437 / 2) + np.log(
                2 * sigma**2
            )
            gain = np.linalg.solve(total, design @ prior).T
            mean = line + gain @ (responses - design @ line)
            parts.append((fit + np.log(step / 6), sigma, mean, prior - gain @ design @ prior))
    fits, *rest = map(np.array, zip(*parts, strict=True))
    return logsumexp(fits), np.exp(fits - logsumexp(fits)), *rest


def projected_mtd(levels, sigma):
    curve = isotonic_regression(np.interp(FINE, KNOTS, levels)).x
    return FINE[max((curve <= 3 - 1.28155 * sigma).sum() - 1, 0)]


@pytest.mark.parametrize("name", ["cliff", "plateau", "dip", "sqrt", "more doses than knots"])
def test_the_posterior_is_the_textbooks(name):
    doses, responses = map(np.array, HISTORIES[name])
    belief = TrialState.from_history(doses, responses, model="gp").belief
    evidence, weights, sigmas, means, covariances = slow_posterior(doses, responses)
    prior = GaussianProcess().prior(TrialProtocol())
    assert belief.log_evidence - prior.log_evidence == pytest.approx(evidence, abs=1e-3)

    for dose in 5, 21.3, 40, 57.7, 80:
        (row,) = between_knots([dose])
        risks = ndtr((means @ row - 3) / np.sqrt(covariances @ row @ row + sigmas**2))
        assert belief.dlt_probability(dose) == pytest.approx(weights @ risks, abs=1e-4)

    rng = np.random.default_rng(0)
    mtds = [
        projected_mtd(levels, sigmas[k])
        for k, count in enumerate(rng.multinomial(4000, weights))
        if count
        for levels in rng.multivariate_normal(means[k], covariances[k], count, method="eigh")
    ]
    # Each slow MTD is the last fine dose below the true one.
    wanted = (np.array(mtds) < FINE[:, None]).mean(axis=1)
    assert belief.overdose_probability(FINE) == pytest.approx(wanted, abs=0.045)


def test_a_draws_mtd_is_that_of_its_isotonic_projection():
    draws = GaussianProcess().prior(TrialProtocol()).sample(500, np.random.default_rng(0))
    wanted = list(map(projected_mtd, draws.levels, draws.sigma))
    assert (np.diff(draws.levels) < 0).any(axis=1).mean() > 0.5
    # Two crossings can all but tie, and then the fine grid may take the other.
    assert (abs(draws.mtd - wanted) < 0.12).mean() > 0.99


def test_it_conforms_and_is_calibrated():
    protocol = {"max_step": 20, "patients": 15, "dlt_limit": None}
    check_model("gp", protocol=protocol, trials=500, tolerance=0.03)


@pytest.mark.parametrize("model", ["gp", "ideal"])
def test_the_defaults_serve_any_units(model):
    doses, responses = HARD_HISTORIES["steep"]
    plain = TrialState.from_history(doses, responses, model=model).belief
    protocol = {"min_dose": 0, "max_dose": 75_000, "start_dose": 1000, "max_step": None}
    protocol |= {"baseline": 10, "threshold": 9.7}
    other = TrialState.from_history(
        1000 * (doses - 5), 10 - responses / 10, model=model, protocol=protocol
    ).belief
    levels = [0.05, 0.5, 0.95]
    assert 5 + other.mtd_quantile(levels) / 1000 == pytest.approx(plain.mtd_quantile(levels), 1e-3)
    assert other.features() == pytest.approx(plain.features(), abs=1e-2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"length_range": (1, 0.5)}, r"length_range must be \(low, high\)"),
        ({"amplitude": 1e9}, "amplitude must lie between 0.003 and 300"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        GaussianProcess(**settings).prior(TrialProtocol())


def test_draws_keep_their_precision_at_the_limits():
    """Exact responses from a line, under the least noise and the greatest amplitude allowed."""
    model = GaussianProcess(amplitude=300, sigma_reference=0.003)
    belief = TrialState.from_history(LADDER, (LADDER - 5) / 15, model=model).belief
    assert belief.mtd_quantile([0.05, 0.5]) == pytest.approx(50, abs=0.1)
