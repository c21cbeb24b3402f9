"""EWOC-NETS. The four scores are from the sample file of its authors' app (Chen et al., 2012)."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, quad_vec
from scipy.special import expit, logit

from dose_env import Scenario, TrialState
from dose_env.experiments import evaluate
from dose_env.policies import EWOCNETS, BinaryEWOC, check_policy, nets_score

SCORES = {"threshold": 4 / 6, "target_risk": 0.33, "dlt_limit": None, "overdose_control": False}
DOSES = [10, 10, 10, 25, 25, 25, 40]


def test_the_scores_of_the_sample_file():
    counts = [[2, 3, 4, 1, 0, 0], [3, 2, 1, 0, 0, 0], [2, 2, 2, 3, 1, 0], [3, 1, 1, 2, 2, 1]]
    expected = [0.553470217, 0.365864113, 0.718337586, 0.880939595]
    assert nets_score(counts) == pytest.approx(expected, abs=5e-10)
    assert nets_score(counts[0]) == nets_score(counts)[0]


def test_the_scores_of_no_event_and_of_one():
    assert nets_score([0] * 6) == 0
    assert 6 * nets_score(np.eye(6)) == pytest.approx([0.1, 1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2, 3], "six numbers"),
        ("123456", "six numbers"),
        ([0, 0, -1, 0, 0, 0], "whole numbers from 0 up, got -1"),
        ([0, 0.5, 0, 0, 0, 0], "whole numbers"),
        ([np.nan] * 6, "whole numbers"),
    ],
)
def test_counts_that_are_not_counts_are_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        nets_score(counts)


@pytest.mark.parametrize(
    ("policy", "target"), [(EWOCNETS(), 0.476355), (EWOCNETS(target_score=0.6), 0.6)]
)
def test_the_dose_matches_slow_integration(policy, target):
    scores, mtds = [0.02, 0.19, 0, 0.37, 0.55, 0.17, 0.72], np.linspace(5 + 1e-9, 80, 3001)

    def likelihood(share):
        start = logit(share * target)
        means = [expit(start + (logit(target) - start) * (x - 5) / (mtds - 5)) for x in DOSES]
        return np.prod([m**s * (1 - m) ** (1 - s) for m, s in zip(means, scores, strict=True)], 0)

    cdf = cumulative_simpson(quad_vec(likelihood, 0, 1, epsrel=1e-5)[0], initial=0)
    state = TrialState.from_history(DOSES, scores, protocol=SCORES)
    assert policy(state) == pytest.approx(np.interp(0.25, cdf / cdf[-1], mtds), abs=0.005)


def test_on_scores_of_zero_and_one_it_is_binary_ewoc():
    state = TrialState.from_history(DOSES, [0, 0, 0, 0, 1, 0, 1], protocol=SCORES)
    assert EWOCNETS(target_score=0.33)(state) == BinaryEWOC()(state)


def test_it_finds_the_dose_with_the_target_score():
    truth = Scenario.from_response(lambda dose, z: expit((dose - 45) / 15 + 0.3 * z))
    protocol = SCORES | {"estimate": "chosen", "only_escalation": False, "max_step": 15}
    policy, task = EWOCNETS(target_score=0.5), {"scenario": truth, "protocol": protocol}
    check_policy(policy, trials=3, **task)
    protocol |= {"patients": 900, "cohort_size": 30}
    trials = evaluate({"nets": policy}, trials=20, **task).trials
    assert trials.final_dose.mean() == pytest.approx(45, abs=1)


def test_responses_that_are_not_scores_are_refused_unless_clipped():
    def state(last):
        return TrialState.from_history(DOSES, [0.1] * 6 + [last], protocol=SCORES)

    with pytest.raises(ValueError, match="patient 7's response is 55"):
        EWOCNETS()(state(55))
    assert EWOCNETS(clip=True)(state(55)) == EWOCNETS()(state(1))
    with pytest.raises(ValueError, match=r"trial 0.*scores from 0 to 1.*clip=True"):
        evaluate({"nets": "ewoc-nets"}, trials=1, scenario="sigmoid", protocol=SCORES)


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        ({"outcome": "binary"}, "use binary-ewoc"),
        ({"baseline": 1, "threshold": 0.5}, "rise with toxicity"),
        ({}, "its threshold 3"),
    ],
)
def test_protocols_that_do_not_fit_are_refused(protocol, message):
    with pytest.raises(ValueError, match=message):
        evaluate({"nets": EWOCNETS(clip=True)}, trials=1, protocol=protocol)
