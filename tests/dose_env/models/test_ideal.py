"""The ideal model against the random scenario's own draws."""

import json

import numpy as np
import pytest
from scipy.stats import ks_2samp

from dose_env import TrialProtocol, TrialState, check_model
from dose_env.engine import Task
from dose_env.models import Ideal, SamplingWarning
from dose_env.models._ideal._swarm import absorb
from dose_env.models._ideal._swarms import curves_of
from dose_env.models._random_curves import FAMILIES, KINKED
from dose_env.models._sampled import Seen
from tests.dose_env.models import slow_ideal

CASES = json.loads(slow_ideal.PATH.read_text())["cases"]
KEYS = np.arange(60_000)


@pytest.mark.parametrize("family", range(FAMILIES))
def test_the_mtds_cdf_is_that_of_a_long_plain_sampler(family):
    cuts = [
        (case, cut)
        for case in CASES
        for cut in case["cuts"]
        if case["family"] == family and cut["effective"] >= slow_ideal.TRUSTED
    ]
    assert len(cuts) >= 7
    for case, cut in cuts:
        history = case["doses"][: cut["n"]], case["responses"][: cut["n"]]
        belief = TrialState.from_history(*history, model="ideal").belief
        assert belief.mtd_cdf(slow_ideal.EDGES) == pytest.approx(cut["cdf"], abs=0.05)


def test_its_prior_is_the_scenarios():
    settings = {"mtd_range": (0.3, 0.5), "sigma_range": (0.1, 0.2)}
    ours = Task(Ideal(**settings), "prior").draw_truths(KEYS[:50])
    theirs = Task("1pld", {"name": "random", **settings}).draw_truths(KEYS[:50])
    assert (ours.mean(30.0) == theirs.mean(30.0)).all()
    assert (ours.sigma == theirs.sigma).all()


@pytest.mark.parametrize("family", range(KINKED + 1))
def test_the_moves_leave_the_prior_as_it_is(family):
    """A wrong density or Jacobian would carry the particles away from it."""
    prior = Ideal().prior(TrialProtocol())
    swarm = prior._swarms[family]
    nothing = Seen.one(span=0.3, patients=1e-9, mean_response=0.5)
    for key in range(25):
        # A change of size forces a resampling, and so a round of moves.
        swarm = absorb(swarm, prior._limits, nothing, 40 + key, key)
    ours = curves_of((swarm,), prior._limits, prior.protocol, np.arange(len(swarm.weights)))
    theirs = prior.sample_by_key(KEYS)
    theirs = theirs.take(np.flatnonzero(np.minimum(theirs.shapes[:, 0], KINKED) == family))

    def traits(curves):
        means = [curves.mean(dose) for dose in (7.0, 20.0, 45.0, 80.0)]
        flats = (curves.shapes[:, 2::2] == 0).sum(axis=1)
        return curves.mtd, curves.sigma, curves.shapes[:, 1], flats, *means

    for pair in zip(traits(ours), traits(theirs), strict=True):
        assert ks_2samp(*pair, method="asymp").statistic < 0.035


@pytest.mark.parametrize("settings", [{"mtd_range": (0.01, 1)}, {"sigma_range": (0.2, 0.2)}])
def test_other_settings_give_the_weighted_prior(settings):
    prior = Ideal(**settings).prior(TrialProtocol())
    draws, belief, fits = prior.sample_by_key(np.arange(400_000)), prior, 0
    for dose, responses in (5, [0.1]), (25, [0.9, 1.4]), (35, [1.8]):
        belief = belief.update(dose, responses)
        for response in responses:
            misses = (response - draws.mean(float(dose))) / draws.sigma
            fits = fits - misses**2 / 2 - np.log(np.sqrt(2 * np.pi) * draws.sigma)
    weights, doses = np.exp(fits), np.linspace(5, 80, 16)
    wanted = (draws.mtd <= doses[:, None]) @ weights / weights.sum()
    assert belief.mtd_cdf(doses) == pytest.approx(wanted, abs=0.04)
    evidence = belief.log_evidence - prior.log_evidence
    assert evidence == pytest.approx(np.log(weights.mean()), abs=0.1)


def test_it_conforms_and_is_calibrated():
    protocol = {"max_step": 15, "patients": 15}
    check_model(Ideal(particles=2048), protocol=protocol, trials=300, tolerance=0.02)


def test_data_that_no_curve_comes_near_earn_a_warning():
    with pytest.warns(SamplingWarning, match="far from every random curve"):
        TrialState.from_history([6] * 3, [1e12] * 3, model="ideal")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mtd_range": (0.5, 0.5)}, "nothing to infer"),
        ({"sigma_range": (0.1, 0.9)}, "too large"),
        ({"sigma_range": (1e-200, 0.1)}, "must start at"),
    ],
)
def test_settings_that_leave_no_task_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Ideal(**settings).prior(TrialProtocol())
