"""Our own special functions and random streams, against SciPy's."""

import numpy as np
import pytest
from scipy import special, stats

from dose_env.support import _special, _streams


def mills_ratio(z):
    return np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2))


@pytest.mark.parametrize(
    ("ours", "theirs", "points", "tolerance"),
    [
        (_special.exp, np.exp, np.linspace(-699, 700, 4001), 1e-15),
        (_special.log, np.log, np.geomspace(1e-300, 1e300, 4000), 1e-15),
        (_special.log, np.log, np.linspace(0.5, 2, 1001), 1e-15),
        (_special.asinh, np.arcsinh, np.linspace(-50, 50, 1001), 1e-14),
        (_special.sin, np.sin, np.linspace(-np.pi / 2, np.pi / 2, 1001), 1e-15),
        (_special.mills_ratio, mills_ratio, np.geomspace(1e-6, 1e9, 2001), 1e-13),
        (_special.normal_cdf, special.ndtr, np.linspace(-20, 9, 2001), 1e-13),
    ],
)
def test_special_functions(ours, theirs, points, tolerance):
    assert [ours(x) for x in points] == pytest.approx(theirs(points), rel=tolerance, abs=0)


def test_normal_cdf_at_infinity():
    assert (_special.normal_cdf(-np.inf), _special.normal_cdf(np.inf)) == (0, 1)


def test_normals_are_normal_and_independent_within_and_between_trials():
    noise = np.empty((20_000, 45))
    for row, key in zip(noise, _streams.subkeys(np.arange(20_000), _streams.PATIENTS), strict=True):
        _streams.fill_normal(key, row)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert (abs(noise) > 3).mean() == pytest.approx(0.0027, rel=0.08)
    assert abs(np.corrcoef(noise.T) - np.eye(45)).max() < 4.5 / np.sqrt(20_000)
    assert abs(np.mean(noise[1:] * noise[:-1])) < 4 / np.sqrt(noise.size)


def test_studies_share_no_trials():
    seeds = np.concatenate([_streams.study_seeds(seed, range(200_000)) for seed in range(5)])
    assert len(np.unique(seeds)) == len(seeds)
    assert (seeds.astype(float).astype(int) == seeds).all()
