"""Each classical design in its own setting, and then under the env's protocol.

The figures for BOIN at 0.3 and for 3+3 after three cohorts are those that the R package escalation
prints. The CRM's are Table 3.2 of Cheung (2011), *Dose Finding by the Continual Reassessment
Method*. The others were computed from the formulas, independently of this project's code.
"""

from collections import Counter
from statistics import NormalDist

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import binom

from dose_env import TrialState
from dose_env.engine._batch import batch_of
from dose_env.engine._task import Design
from dose_env.experiments import evaluate
from dose_env.policies import BLRM, BOIN, CLASSICAL, CRM, BinaryEWOC, IvanovaKim, ThreePlusThree
from dose_env.policies._classical._course import Course, ladder
from tests.support import make, play

FREE = {"only_escalation": False, "overdose_control": False, "dlt_limit": None, "max_step": None}
FIVE_LEVELS = FREE | {"dose_levels": [10, 20, 30, 40, 50], "start_dose": 10, "target_risk": 0.3}


def after(*cohorts, **protocol):
    """The state after some cohorts on five levels, each given as (level, patients, DLTs)."""
    doses = [10 * level for level, size, _ in cohorts for _ in range(size)]
    responses = [4.0 * (i < dlts) for _, size, dlts in cohorts for i in range(size)]
    return TrialState.from_history(doses, responses, protocol=FIVE_LEVELS | protocol)


def level_after(policy, *cohorts, **protocol):
    return policy(after(*cohorts, **protocol)) / 10


@pytest.mark.parametrize(
    ("cohorts", "expected"),
    [
        (3, [0.12854451, 0.33600635, 0.19081343, 0.29807918, 0.04655654, 0]),
        (10, [0.128545, 0.386111, 0.364828, 0.103610, 0.015138, 0.001769]),
    ],
)
def test_three_plus_three_chooses_with_the_exact_probabilities(cohorts, expected):
    risks, chosen = [0.12, 0.27, 0.44, 0.53, 0.57], Counter()

    def walk(history, level, probability):
        for dlts in range(4):
            path = [*history, (level, 3, dlts)]
            mass = probability * binom.pmf(dlts, 3, risks[level - 1])
            following = int(level_after(ThreePlusThree(), *path))
            seen = [count for at, _, count in path if at == level]
            if level == 1 and sum(seen) >= 2:  # no level is tolerated, and it holds the lowest
                assert following == 1
                chosen[0] += mass
            elif following < level or len(path) == cohorts or (level == 5 and seen != [1]):
                chosen[following] += mass
            else:
                walk(path, following, mass)

    walk([], 1, 1.0)
    assert [chosen[level] for level in range(6)] == pytest.approx(expected, abs=6e-7)


def test_three_plus_three_holds_its_choice_whatever_follows():
    stopped = (1, 3, 0), (2, 3, 0), (3, 3, 2)
    assert level_after(ThreePlusThree(), *stopped, (2, 3, 0)) == 2
    assert level_after(ThreePlusThree(), *stopped, (2, 3, 3)) == 2
    assert level_after(ThreePlusThree(), (5, 3, 0), (5, 3, 3)) == 5
    assert level_after(ThreePlusThree(), (1, 2, 0), cohort_size=1) == 1


def test_boin_boundaries():
    assert BOIN()._boundaries(0.3) == pytest.approx((0.2364907, 0.3585195), abs=5e-8)
    assert BOIN()._boundaries(0.1) == pytest.approx((0.0784490, 0.1190318), abs=5e-8)


@pytest.mark.parametrize(
    ("n", "escalate", "de_escalate", "eliminate"),
    [
        *zip(
            range(3, 31, 3),
            [0, 1, 2, 2, 3, 4, 4, 5, 6, 7],
            [2, 3, 4, 5, 6, 7, 8, 9, 10, 11],
            [3, 4, 5, 7, 8, 9, 10, 11, 12, 14],
            strict=True,
        )
    ],
)
def test_boin_decision_table(n, escalate, de_escalate, eliminate):
    for dlts in range(n + 1):
        # The DLTs come last, so that the level is not ruled out on the way.
        cohorts = (3, n - dlts, 0), (3, dlts, dlts)
        assert level_after(BOIN(), *cohorts) == 3 + (dlts <= escalate) - (dlts >= de_escalate)
        assert level_after(BOIN(), *cohorts, (2, 3, 0)) == 3 - (dlts >= eliminate)


def test_boin_never_returns_to_an_eliminated_level():
    forced_to_stay = (2, 3, 3), (2, 18, 0)
    assert level_after(BOIN(), *forced_to_stay) == 1
    assert level_after(BOIN(elimination=None), *forced_to_stay) == 3
    assert level_after(BOIN(), (1, 3, 3), (1, 18, 0)) == 1


def crm_mean(crm, state):
    states = batch_of(state)
    course = Course(states, ladder(states.design))
    course.catch_up(states)
    return crm._posteriors(states, course)()[0].item()


def test_crm_replays_cheungs_trial():
    crm = CRM(skeleton=[0.05, 0.12, 0.25, 0.40, 0.55], restricted=False)
    dlts = [0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 1, 1, 0, 0, 0, 0, 0, 1, 0, 0]
    protocol, history, means = {"target_risk": 0.25, "cohort_size": 1, "start_dose": 30}, [], []
    for dlt in dlts:
        history.append((int(level_after(crm, *history, **protocol)), 1, dlt))
        means.append(crm_mean(crm, after(*history, **protocol)))
    assert "".join(str(level) for level, _, _ in history) == "35534455555444444444"
    published = [60, 93, 4, 18, 28, 34, 41, 47, 31, 35, 25, 15, 18, 21, 24, 26, 28, 21, 22, 24]
    assert means == pytest.approx(np.array(published) / 100, abs=0.005)


@pytest.mark.parametrize("scale", [1, 200])
def test_the_power_crm_matches_a_fine_sum(scale):
    skeleton, beta = np.array([0.05, 0.12, 0.25, 0.40, 0.55]), np.linspace(-9, 9, 200_001)
    cohorts, log_density = [(1, 3 * scale, 0), (3, 6 * scale, scale)], -(beta**2) / 2.68
    for level, size, dlts in cohorts:
        log_density += binom.logpmf(dlts, size, skeleton[level - 1] ** np.exp(beta))
    expected = np.average(beta, weights=np.exp(log_density - log_density.max()))
    crm = CRM(skeleton=skeleton.tolist(), link="power")
    assert crm_mean(crm, after(*cohorts)) == pytest.approx(expected, abs=1e-8)


def test_the_default_skeleton_has_abutting_indifference_intervals():
    labels = CRM(prior_level=2)._labels(Design.of("1pld", FIVE_LEVELS, "balanced"))
    assert expit(3 + labels[1]) == pytest.approx(0.3)
    # Where a level's risk is a half-width below the target, the next one's is as far above.
    slopes = (logit(0.225) - 3) / labels[:-1]
    assert expit(3 + slopes * labels[1:]) == pytest.approx([0.375] * 4)


def test_the_restricted_crm_neither_skips_nor_escalates_after_toxicity():
    assert level_after(CRM(restricted=False), (1, 3, 0)) > 2
    assert level_after(CRM(), (1, 3, 0)) == 2
    late_dlt = (2, 21, 0), (2, 3, 1)
    assert level_after(CRM(restricted=False), *late_dlt) > 2
    assert level_after(CRM(), *late_dlt) == 2


def test_binary_ewoc_after_one_patient():
    # The figures are for doses from 0 to 100, and a range must begin above zero.
    protocol = FREE | {"min_dose": 1, "max_dose": 101, "target_risk": 0.33}
    state = TrialState.from_history([31], [0.0], protocol=protocol)
    assert BinaryEWOC()(state) - 1 == pytest.approx(36.93, abs=0.005)
    assert BinaryEWOC(alpha=0.5)(state) - 1 == pytest.approx(58.70, abs=0.005)


def test_ivanova_kim_statistic():
    responses = [0.9410027, 1.6021326, 1.6115235, 1.1735981, 2.5575655, 1.6513679, 1.4269044]
    state = TrialState.from_history(
        [30] * 9, [*responses, 0.8983843, 2.2209587], protocol=FIVE_LEVELS
    )
    statistic, _ = IvanovaKim(target_mean=1.47)._statistic(batch_of(state))
    assert statistic == pytest.approx([0.515906], abs=5e-7)
    assert [IvanovaKim(target_mean=mean)(state) for mean in (1.3, 1.47, 1.8)] == [20, 30, 40]


def test_ivanova_kim_aims_below_the_threshold_by_the_pooled_sigma():
    first, second = np.array([1.0, 1.6, 1.1, 0.7]), np.array([2.9, 2.5, 2.8])
    state = TrialState.from_history(
        [10, 10, 10, 20, 20, 20, 10], [*first[:3], *second, first[3]], protocol=FIVE_LEVELS
    )
    sigma = np.sqrt((4 * first.var() + 3 * second.var()) / 5)
    expected = (first.mean() - 3 + sigma * NormalDist().inv_cdf(0.7)) / (first.std(ddof=1) / 2)
    assert IvanovaKim()._statistic(batch_of(state))[0] == pytest.approx([expected])
    assert level_after(IvanovaKim(), (2, 1, 0)) == 2
    assert level_after(IvanovaKim(), (2, 3, 0)) == 3  # equal responses


@pytest.mark.parametrize("design", [ThreePlusThree, BOIN, CRM, BinaryEWOC, BLRM])
def test_binary_designs_see_only_dlts(design):
    doses = [10] * 3 + [20] * 6
    near = [2.99] * 5 + [3.0] + [2.99] * 3
    far = [-5.0] * 5 + [40.0] + [0.0] * 3
    states = [TrialState.from_history(doses, seen, protocol=FIVE_LEVELS) for seen in (near, far)]
    assert design()(states[0]) == design()(states[1])
    assert design()(states[0]) > design()(after((1, 3, 0), (2, 6, 5)))


def test_the_default_ladder():
    def levels(**protocol):
        return ladder(Design.of("1pld", protocol, "balanced"))

    assert levels() == pytest.approx(np.arange(6, 80, 3.5))
    assert levels(max_step=None) == pytest.approx(6 + 7.5 * np.arange(10))
    assert levels(max_step=37).tolist() == [6, 43]  # the end of the range is never a dose


@pytest.mark.parametrize("design", CLASSICAL)
def test_results_count_the_cohorts_that_the_protocol_overruled(design):
    task = {"scenario": {"name": "quadratic", "mtd": 25}, "protocol": {"dlt_limit": None}}
    row = evaluate({"design": design()}, trials=1, **task).trials.iloc[0]
    asked = []

    def recorded(state):
        asked.append(design()(state))
        return asked[-1]

    _, infos = play(make(**task), recorded, seed=int(row.seed))
    moved = sum(abs(dose - info["dose"]) > 1e-6 for dose, info in zip(asked, infos, strict=True))
    assert row.overruled == moved > 0


@pytest.mark.parametrize("design", [ThreePlusThree, BOIN, CRM, BLRM, IvanovaKim])
def test_a_free_protocol_never_overrules_a_design_on_levels(design):
    protocol = FIVE_LEVELS | {"max_step": 10}
    trials = evaluate({"design": design()}, trials=50, scenario="random", protocol=protocol).trials
    assert trials.overruled.sum() == 0


@pytest.mark.parametrize(
    ("policy", "protocol", "message"),
    [
        ({"name": "crm", "skeleton": [0.1, 0.2]}, {}, "2 risks, for 22 levels"),
        ({"name": "crm", "skeleton": [0.2, 0.1]}, {}, "must rise"),
        ({"name": "crm", "half_width": 0.2}, {}, "below target_risk"),
        ({"name": "boin", "low_risk": 0.2}, {}, "either side of target_risk"),
        ({"name": "blrm", "interval": [0.3, 0.2]}, {}, "low, high"),
        ("3+3", {"max_step": 0.01}, "give dose_levels"),
    ],
)
def test_settings_that_do_not_fit_are_refused(policy, protocol, message):
    with pytest.raises(ValueError, match=message):
        evaluate({"design": policy}, trials=1, protocol=protocol)
