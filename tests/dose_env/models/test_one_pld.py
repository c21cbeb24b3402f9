"""1PLD against the paper's table, the reference posteriors and plain integration."""

import numpy as np
import pytest
from scipy import integrate, stats

from dose_env import TrialProtocol
from dose_env.experiments.paper import CURVES, paper_patients, published_table
from dose_env.models import OnePLD
from dose_env.policies import EWOC
from tests.support import POSTERIORS, make, play, reference_state, standard_error


@pytest.mark.parametrize("curve", CURVES)
def test_the_papers_row_to_the_printed_digit(curve):
    env = make(scenario=curve)
    ends = [play(env, EWOC(), options={"noise": noise})[1][-1] for noise in paper_patients(curve)]
    row = published_table("ewoc").set_index(["scenario", "model"]).loc[curve, "1pld"]
    for metric, column, factor in [(m, m, 1) for m in ("npd", "npo", "btm")] + [
        ("rae", "rae_percent", 100)
    ]:
        values = factor * np.array([end[metric] for end in ends])
        ours = [values.mean(), np.median(values), standard_error(values)]
        printed = [row[f"{column}_{part}"] for part in ("mean", "median", "mcse")]
        assert np.round(ours, 2).tolist() == printed


@pytest.mark.parametrize("name", POSTERIORS)
def test_reference_quantiles(name):
    quantiles = reference_state(name).belief.mtd_quantile([0.05, 0.5, 0.95])
    assert quantiles == pytest.approx(POSTERIORS[name]["mtd_quantiles"]["1pld"], abs=1e-4)


@pytest.mark.parametrize("dose", [5, 5.01, 30, 49.5, 80])
@pytest.mark.parametrize(("mean", "sd"), [(0.04, 0.02), (0.0645, 3e-4), (0.04, 10), (-0.1, 0.05)])
def test_expected_error_equals_adaptive_quadrature(mean, sd, dose):
    height = 3 - 0.1 * stats.norm.ppf(0.9)

    def integrand(z):
        slope = mean + sd * z
        mtd = 5 + height / slope if slope > height / 75 else 80
        return abs(dose - mtd) / mtd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    kinks = np.clip((height / np.array([75, max(dose - 5, 1e-9)]) - mean) / sd, -10, 10)
    wanted = integrate.quad(integrand, -10, 10, points=kinks, epsabs=1e-12, limit=200)[0]
    belief = OnePLD(slope_mean=mean, slope_sd=sd).prior(TrialProtocol())
    assert belief.expected_error(dose) == pytest.approx(wanted, rel=1e-7, abs=1e-11)


def test_the_point_mass_at_the_top_of_the_range():
    belief = OnePLD().prior(TrialProtocol())
    shallow = stats.norm.cdf((3 - 0.1 * stats.norm.ppf(0.9)) / 75, 0.04, 0.02)
    assert belief.mtd_cdf(80) - belief.overdose_probability(80) == pytest.approx(shallow)
    assert belief.mtd_quantile([0, 0.6, 1]).tolist() == [5, 80, 80]
    assert belief.mtd_cdf(dose=5) == 0


def test_questions_outside_the_range_are_refused():
    belief = OnePLD().prior(TrialProtocol())
    with pytest.raises(ValueError, match=r"dose must lie in \[5, 80\]"):
        belief.dlt_probability(np.nan)
    with pytest.raises(ValueError, match=r"u must lie in \[0, 1\]"):
        belief.mtd_quantile(5)
    with pytest.raises(ValueError, match="empty"):
        belief.update(6, [])
