"""iBART and mBART, against the reference posteriors and plain backfitting."""

import numpy as np
import pytest
from scipy import optimize, stats

from dose_env import TrialProtocol, TrialState
from dose_env.models import IBART, MBART, SamplingWarning
from dose_env.models._trees import _ibart
from dose_env.models._trees._cells import acceptable_cells
from tests.dose_env.models import slow_trees
from tests.support import HARD_HISTORIES, POSTERIORS, reference_state

EDGES = 5 + 75 * np.arange(102) / 101
TOLERANCE = {"ibart": 0.03, "mbart": 0.07}
SLOW_SWEEPS = {"ibart": 30_000, "mbart": 200_000}


@pytest.mark.parametrize("name", POSTERIORS)
@pytest.mark.parametrize("model", TOLERANCE)
def test_reference_cdfs(model, name):
    belief = reference_state(name, model=model).belief
    wanted = POSTERIORS[name]["mtd_cdf"][model]
    assert belief.mtd_cdf(EDGES) == pytest.approx(wanted, abs=TOLERANCE[model])


@pytest.mark.parametrize("name", HARD_HISTORIES)
@pytest.mark.parametrize("model", TOLERANCE)
def test_hard_histories_against_plain_backfitting(model, name):
    belief = TrialState.from_history(*HARD_HISTORIES[name], model=model).belief
    # Plain swaps mix badly where mBART needs many tall trees.
    sweeps = SLOW_SWEEPS[model] * (5 if (model, name) == ("mbart", "steep") else 1)
    wanted = slow_trees.slow_mtd_cdf(model, *HARD_HISTORIES[name], sweeps)
    assert belief.mtd_cdf(EDGES) == pytest.approx(wanted, abs=TOLERANCE[model])


def test_ibarts_fallback_chain_reaches_the_same_posterior(monkeypatch):
    belief = reference_state("exponential_n42", 39, model="ibart").belief
    monkeypatch.setattr(_ibart, "_COLLAPSED", 2)
    belief = belief.update(51.5, POSTERIORS["exponential_n42"]["responses"][39:])
    wanted = POSTERIORS["exponential_n42"]["mtd_cdf"]["ibart"]
    assert belief.mtd_cdf(EDGES) == pytest.approx(wanted, abs=0.03)


def test_the_priors_have_the_papers_moments():
    rng = np.random.default_rng(0)
    leaves, _ = slow_trees.prior_pool("ibart")
    assert leaves[:, -1].mean() == pytest.approx(1.50, abs=0.01)
    draws = IBART().prior(TrialProtocol()).sample(10_000, rng)
    shared = [(leaves[:, 0] == leaves[:, cell]).mean() for cell in (0, 10, 50, 100)]
    assert np.cov(draws.levels[:, [0, 10, 50, 100]].T)[0] == pytest.approx(shared, abs=0.05)
    assert draws.levels.mean() == pytest.approx(2, abs=0.03)
    assert (draws.sigma < 0.2).mean() == pytest.approx(0.9, abs=0.01)

    trees = slow_trees.GRID[slow_trees.prior_pool("mbart")[1][:, ::25]]
    levels = MBART().prior(TrialProtocol()).sample(20_000, rng).levels
    assert (np.diff(levels) >= 0).all()
    assert levels[:, ::25].mean(axis=0) == pytest.approx(2 + 200 * trees.mean(axis=0), abs=0.11)
    assert np.ptp(levels, axis=1).mean() == pytest.approx(
        200 * np.ptp(trees, axis=1).mean(), rel=0.03
    )
    assert levels[:, ::25].var(axis=0) == pytest.approx(200 * trees.var(axis=0), rel=0.04)


def test_the_mtd_comes_from_the_isotonic_projection():
    curves = np.random.default_rng(0).standard_normal((300, 101)).cumsum(axis=1)
    for curve in curves:
        assert acceptable_cells(curve, 1.0) == (optimize.isotonic_regression(curve).x <= 1).sum()


def test_ibart_predicts_responses_from_the_raw_curve():
    """The projection pools the toxic dose with the safe one above it. The forecast must not."""
    belief = TrialState.from_history(
        [20] * 9 + [25] * 9 + [45] * 9, [1] * 9 + [3.3] * 9 + [1] * 9, model="ibart"
    ).belief
    assert belief.dlt_probability(25) > 0.95
    assert belief.excess_risk_probability(25) < 0.05


@pytest.mark.parametrize("model", TOLERANCE)
def test_what_happens_at_a_cut(model):
    state = reference_state("exponential_n42", model=model)
    belief, cut = state.belief, state.belief.mtd_quantile(0.05)
    below, above = np.nextafter(cut, 0), np.nextafter(cut, 99)
    assert cut in EDGES
    assert belief.overdose_probability(cut) < 0.05 < belief.excess_risk_probability(cut)
    assert belief.excess_risk_probability(below) == belief.overdose_probability(cut)
    assert belief.excess_risk_probability(cut) == belief.overdose_probability(above)
    assert (
        belief.dlt_probability(below)
        != belief.dlt_probability(cut)
        == belief.dlt_probability(above)
    )
    assert belief.mtd_quantile(belief.mtd_cdf(cut)) == cut


@pytest.mark.parametrize("model", [IBART, MBART])
def test_the_diagnostic_tells_the_spread_between_seeds_and_warns(model):
    start = reference_state("linear_n45", 3, model=model()).belief
    beliefs = [start.seeded(seed).update(45, [2.5, 2.6, 2.4]) for seed in range(30)]
    spread = np.std([belief.mtd_cdf(EDGES) for belief in beliefs], axis=0).max()
    assert np.mean([belief.monte_carlo_error for belief in beliefs]) == pytest.approx(
        spread, rel=0.5
    )
    with pytest.warns(SamplingWarning, match="Raise `draws`"):
        model(draws=32).prior(TrialProtocol()).update(45, [2.5, 2.6, 2.4]).mtd_quantile(0.05)


@pytest.mark.parametrize("model", [IBART, MBART])
def test_prior_settings(model):
    settings = model(trees=50, shrinkage=4, response_range=(10, 30), sigma_reference=2)
    draws = settings.prior(TrialProtocol()).sample(5000, np.random.default_rng(0))
    assert draws.levels.mean() == pytest.approx(20, abs=0.2)
    assert draws.levels[:, 50].std() == pytest.approx(
        2.5 * (1.467**0.5 if model is MBART else 1), rel=0.06
    )
    noise = stats.invgamma(1.5, scale=4 * stats.chi2.ppf(0.1, 3) / 2)
    assert stats.kstest(draws.sigma**2, noise.cdf).pvalue > 0.001
