"""BLRM and binary EWOC against slow integration in the models' own parameters."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_simpson, quad_vec
from scipy.special import comb, expit, logit

from dose_env import TrialState
from dose_env.engine._batch import batch_of
from dose_env.experiments import evaluate
from dose_env.policies import BLRM, BinaryEWOC
from dose_env.policies._classical._blrm import _Posteriors
from dose_env.policies._classical._course import Course
from tests.support import levels_out_of_reach

LEVELS = np.array([10.0, 20, 30, 40, 50, 60])

# Rows of dose, patients and DLTs.
TALLIES = {
    "first cohort": [(10, 3, 0)],
    "toxic at once": [(10, 6, 5)],
    "typical": [(10, 3, 0), (20, 6, 1), (30, 12, 2), (40, 9, 4)],
    "a cliff": [(10, 3, 0), (40, 3, 0), (50, 27, 0), (60, 9, 9)],
    "large": [(20, 150, 9), (30, 240, 48), (40, 90, 35)],
}


def state_of(tally, target, **more):
    doses = [dose for dose, size, _ in tally for _ in range(size)]
    responses = [4.0 * (i < dlts) for _, size, dlts in tally for i in range(size)]
    protocol = {"target_risk": target, "dlt_limit": None, "patients": max(45, len(doses) + 3)}
    return TrialState.from_history(doses, responses, protocol=protocol | more)


def likelihood(tally, risk_at):
    risks = [(risk_at(dose), n, dlts) for dose, n, dlts in tally]
    return np.prod([comb(n, y) * p**y * (1 - p) ** (n - y) for p, n, y in risks], axis=0)


@pytest.mark.parametrize("name", TALLIES)
@pytest.mark.parametrize(
    ("target", "policy"),
    [(0.1, BinaryEWOC()), (0.3, BinaryEWOC(alpha=0.1, mtd_prior=(2, 3), rho_prior=(1, 2)))],
)
def test_binary_ewoc(name, target, policy):
    mtds = np.linspace(5 + 1e-9, 80, 3001)

    def density(share):
        start = logit(share * target)
        slopes = (logit(target) - start) / (mtds - 5)
        fit = likelihood(TALLIES[name], lambda dose: expit(start + slopes * (dose - 5)))
        return fit * stats.beta.pdf(share, *policy.rho_prior)

    marginal = quad_vec(density, 0, 1, epsrel=1e-5, points=[1e-6, 1e-4, 1e-2])[0]
    marginal *= stats.beta.pdf(mtds, *policy.mtd_prior, loc=5, scale=75)
    cdf = cumulative_simpson(marginal, x=mtds, initial=0)
    expected = np.interp(policy.alpha, cdf / cdf[-1], mtds)
    assert policy(state_of(TALLIES[name], target)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("name", TALLIES)
@pytest.mark.parametrize("correlation", [0, -0.5])
@levels_out_of_reach
def test_blrm(name, correlation):
    tally, prior_cov = TALLIES[name], [[4, 2 * correlation], [2 * correlation, 1]]
    prior = stats.multivariate_normal([logit(0.25), 0], prior_cov)
    log_beta = np.linspace(-6, 6, 401)[:, None]
    beta, (nodes, weights) = (
        np.exp(log_beta),
        np.polynomial.legendre.leggauss(300 if name == "large" else 100),
    )

    def mass_below(top):
        """Of log α below `top`, with Gauss–Legendre nodes that end there."""
        half = (np.clip(top, -14, 12) + 14) / 2
        log_alpha = -14 + half * (nodes + 1)
        fit = likelihood(tally, lambda x: expit(log_alpha + beta * np.log(x / 30)))
        density = prior.pdf(np.dstack(np.broadcast_arrays(log_alpha, log_beta))) * fit
        return (density * half * weights).sum()

    total = mass_below(np.inf)
    under, not_over = (
        np.array([mass_below(logit(edge) - beta * np.log(x / 30)) for x in LEVELS]) / total
        for edge in (0.16, 0.33)
    )

    policy = BLRM(prior_correlation=correlation, restricted=False)
    state = state_of(tally, 0.25, dose_levels=LEVELS.tolist(), start_dose=10)
    batch = batch_of(state)
    steps = Course(batch, LEVELS).catch_up(batch)
    (on_target,), (overdose,) = _Posteriors(policy, batch, LEVELS).after(steps)
    assert on_target == pytest.approx(not_over - under, abs=5e-4)
    assert overdose == pytest.approx(1 - not_over, abs=5e-4)

    safe = [k for k in range(len(LEVELS)) if not_over[k] >= 0.75]
    assert policy(state) == LEVELS[max(safe, key=(not_over - under).__getitem__, default=0)]


def test_blrm_gives_the_same_doses_when_its_posteriors_do_not_fit_in_memory(monkeypatch):
    task = {"env": "DoseFinding-Binary-v0", "trials": 64}
    kept = evaluate(["blrm"], **task).trials
    monkeypatch.setattr("dose_env.policies._classical._blrm._MOST_BYTES", 0)
    assert evaluate(["blrm"], **task).trials.equals(kept)
