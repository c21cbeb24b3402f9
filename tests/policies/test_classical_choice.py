"""How the classical designs stop and select, where the estimate is chosen.

3+3's rates after three cohorts are those that the R package escalation prints. The other figures
were computed from the formulas, independently of this project's code.
"""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import isotonic_regression
from scipy.special import expit, logit
from scipy.stats import beta, binom, norm

from dose_env import STOP, TrialState
from dose_env.engine import Task, Trials, Watcher, batch_of
from dose_env.engine._state import stopped
from dose_env.experiments import evaluate
from dose_env.policies import (
    BLRM,
    BOIN,
    CLASSICAL,
    CRM,
    BinaryEWOC,
    IvanovaKim,
    ThreePlusThree,
    check_policy,
    decider,
)
from dose_env.policies._classical._blrm import _Posteriors
from dose_env.policies._classical._course import Course, ladder
from dose_env.policies._classical._isotonic import nearest_isotonic

CHOSEN = {
    "dose_levels": [10, 20, 30, 40, 50],
    "start_dose": 10,
    "target_risk": 0.3,
    "max_step": "level",
    "only_escalation": False,
    "overdose_control": False,
    "dlt_limit": None,
    "estimate": "chosen",
}
RISKS = [0.12, 0.27, 0.44, 0.53, 0.57]


def after(*cohorts, **protocol):
    """The state after some cohorts, each given as (level, patients, DLTs)."""
    doses = [10 * level for level, size, _ in cohorts for _ in range(size)]
    responses = [4.0 * (i < dlts) for _, size, dlts in cohorts for i in range(size)]
    return TrialState.from_history(doses, responses, protocol=CHOSEN | protocol)


def verdict(policy, *cohorts, **protocol):
    """The next level or STOP, and the level that it would select now, or 0 for none."""
    state = after(*cohorts, **protocol)
    following = STOP if state.choosing else policy(state) / 10
    return following, max(policy(stopped(state)) / 10, 0)


def exact_rates(policy, **protocol):
    rates = Counter()

    def walk(history, level, probability):
        for dlts in range(4):
            path = [*history, (level, 3, dlts)]
            mass = probability * binom.pmf(dlts, 3, RISKS[level - 1])
            following, selected = verdict(policy, *path, **protocol)
            if following == STOP:
                rates[selected] += mass
            else:
                walk(path, int(following), mass)

    walk([], 1, 1.0)
    return [rates[level] for level in range(6)]


@pytest.mark.parametrize(
    ("patients", "expected"),
    [
        (9, [0.12854451, 0.33600635, 0.19081343, 0.29807918, 0.04655654, 0]),
        (45, [0.128545, 0.386111, 0.364828, 0.103610, 0.015138, 0.001769]),
    ],
)
def test_three_plus_three_selects_at_the_exact_rates(patients, expected):
    assert exact_rates(ThreePlusThree(), patients=patients) == pytest.approx(expected, abs=6e-7)


def test_de_escalation_selects_at_the_rates_of_its_closed_form():
    none, one, _, _ = binom.pmf(np.arange(4)[:, None], 3, RISKS)
    passes = none + one * none
    # Having passed, a level falls if it passed on three and its next three have two DLTs.
    falls = none * (1 - none - one)
    expected = np.append(np.zeros(5), passes.prod())
    for failed in range(5):
        for kept in range(failed + 1):
            holds = (passes - falls)[kept - 1] * passes[: kept - 1].prod() if kept else 1
            expected[kept] += holds * falls[kept:failed].prod() * (1 - passes[failed])
    assert expected.sum() == pytest.approx(1)
    assert exact_rates(ThreePlusThree(de_escalation=True)) == pytest.approx(expected, abs=1e-12)


def test_three_plus_three_never_selects_a_level_that_failed_later():
    assert verdict(ThreePlusThree(), (1, 3, 0), (2, 3, 0), (3, 3, 2), (2, 3, 3)) == (STOP, 1)


def test_de_escalation_holds_its_choice_where_it_may_not_stop():
    policy, path = ThreePlusThree(de_escalation=True), [(1, 3, 0), (2, 3, 0), (3, 3, 2), (2, 3, 2)]
    assert policy(after(*path, estimate="last_dose")) == 10
    assert policy(after(*path[:3], (2, 3, 1), (2, 3, 3), estimate="last_dose")) == 20


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("prior", 0.49),
        ({"risks": [0.04, 0.05, 0.09, 0.14, 0.15, 0.24], "right": [6]}, 0.46),
        ({"risks": [0.07, 0.16, 0.23, 0.27, 0.34, 0.55], "right": [3, 4]}, 0.57),
        ({"risks": [0.34, 0.42, 0.46, 0.49, 0.58, 0.62], "right": []}, 0.47),
        ({"risks": [0.05, 0.08, 0.11, 0.15, 0.60, 0.72], "right": [4]}, 0.80),
    ],
)
def test_boin_on_matsuuras_task(scenario, expected):
    task = {"env": "DoseFinding-Binary-v0", "scenario": scenario}
    trials = evaluate({"boin": BOIN()}, trials=20_000, **task).trials
    assert 1 - trials.loss.mean() == pytest.approx(expected, abs=0.02)
    assert trials.overruled.sum() == 0


def test_the_isotonic_choice_matches_scipys_fit():
    rng = np.random.default_rng(0)
    estimates, weights = rng.integers(0, 7, (500, 6)) / 10, rng.integers(0, 3, (500, 6)) * 1.0
    targets = rng.choice([0.2501, 0.3301], 500)
    for row, selected in enumerate(nearest_isotonic(estimates, weights, targets)):
        tried = np.flatnonzero(weights[row])
        if not len(tried):
            assert selected == -1
            continue
        fit = isotonic_regression(estimates[row, tried], weights=weights[row, tried]).x
        nudged = fit + 1e-10 * np.arange(len(fit))
        assert selected == tried[abs(nudged - targets[row]).argmin()]


def test_boin_leaves_out_levels_that_are_untried_or_eliminated():
    assert verdict(BOIN(), (1, 3, 0), (2, 3, 0)) == (3, 2)
    assert verdict(BOIN(), (1, 3, 0), (2, 30, 14), cohort_size=30) == (1, 1)
    assert verdict(BOIN(elimination=None), (1, 3, 0), (2, 30, 14)) == (1, 2)
    # Levels 2 and 3 pool to an estimate above the target, so the lower is taken.
    assert verdict(BOIN(), (1, 3, 0), (2, 3, 2), (3, 6, 2))[1] == 2


@pytest.mark.parametrize("design", [ThreePlusThree, BOIN, CRM, BinaryEWOC, BLRM])
def test_a_toxic_lowest_level_ends_the_trial_with_no_dose(design):
    assert verdict(design(), (1, 6, 6)) == (STOP, 0)
    assert design()(after((1, 6, 6), estimate="last_dose")) == 10


@pytest.mark.parametrize("design", [ThreePlusThree, BOIN, CRM, BinaryEWOC, BLRM])
def test_a_design_stops_if_it_may_not_go_low_enough(design):
    path = (1, 3, 0), (2, 3, 0), (3, 9, 9)
    following, selected = verdict(design(), *path, only_escalation=True)
    assert following == STOP
    assert selected in (1, 2)
    assert design is ThreePlusThree or verdict(design(), *path)[0] in (1, 2)


def test_the_crms_safety_rule_is_a_posterior_probability():
    skeleton, values = [0.05, 0.12, 0.25, 0.40, 0.55], np.linspace(-9, 9, 200_001)
    risks = expit(3 + np.exp(values) * (logit(0.05) - 3))
    weights = norm.pdf(values, scale=1.34**0.5) * risks**3 * (1 - risks) ** 3
    chance = np.average(risks > 0.3, weights=weights)
    assert verdict(CRM(skeleton=skeleton, safety=chance - 0.001), (1, 6, 3)) == (STOP, 0)
    assert verdict(CRM(skeleton=skeleton, safety=chance + 0.001), (1, 6, 3)) == (1, 1)
    assert verdict(CRM(safety=None), (1, 6, 6)) == (1, 1)


def test_the_crm_selects_without_its_restrictions():
    path = (2, 21, 0), (2, 3, 1)
    assert verdict(CRM(), *path) == (2, verdict(CRM(restricted=False), *path)[0])


def test_binary_ewoc_gives_its_quantile_and_selects_its_median():
    anywhere = {"dose_levels": None, "max_step": None, "min_dose": 0, "max_dose": 100}
    doses = verdict(BinaryEWOC(), (3, 1, 0), **anywhere, target_risk=0.33)
    assert doses == pytest.approx((3.693, 5.870), abs=5e-4)


@pytest.mark.parametrize(
    ("units", "change"),
    [
        ({}, lambda toxicity: toxicity),
        ({"baseline": 9, "threshold": 6}, lambda toxicity: 9 - toxicity),
        (
            {"baseline": 5, "threshold": 5 / np.e**3, "response_scale": "log"},
            lambda toxicity: 5 * np.exp(-toxicity),
        ),
    ],
)
def test_ivanova_kim_selects_by_isotonic_means_in_any_units(units, change):
    # The means are 1, 2.2, 1.8 and 2.9, and the middle two pool to 2.
    toxicities = np.array([0.9, 1.1, 2.1, 2.3, 1.7, 1.9, 2.8, 3.0])
    doses, protocol = np.repeat([10, 20, 30, 40], 2), CHOSEN | units
    state = stopped(TrialState.from_history(doses, change(toxicities), protocol=protocol))
    selected = [IvanovaKim(target_mean=change(mean))(state) for mean in (1.2, 1.8, 2.2, 2.6)]
    assert selected == [10, 20, 30, 40]
    assert IvanovaKim()(state) == 40


def test_ivanova_kim_aims_at_the_target_risk_on_binary_outcomes():
    def following(responses):
        protocol = CHOSEN | {"outcome": "binary"}
        return IvanovaKim()(TrialState.from_history([20] * 3, responses, protocol=protocol))

    assert [following(seen) for seen in ([0, 0, 0], [1, 0, 0], [1, 1, 0])] == [30, 20, 10]


def ruled_out(design, state):
    """For each level, whether the design has ruled it out, from the history alone."""
    levels = np.array(state.protocol.dose_levels)
    at = state.doses[:, None] == levels
    treated, toxic = at.sum(axis=0), (state.responses >= 3) @ at.astype(int)
    if design is ThreePlusThree:
        return np.maximum.accumulate(toxic >= 2)
    if design is BOIN:
        too_toxic = beta.sf(0.3, 1 + toxic, 1 + treated - toxic) > 0.95
        return np.maximum.accumulate(too_toxic & (treated >= 3))
    if design is BinaryEWOC:
        binary = state.protocol.model_copy(update={"outcome": "binary"})
        belief = TrialState.from_history(state.doses, state.responses >= 3, protocol=binary).belief
        return belief.overdose_probability(levels) > 0.25
    batch = batch_of(state)
    steps = Course(batch, levels).catch_up(batch)
    return _Posteriors(BLRM(), batch, levels).after(steps)[1][0] > 0.25


class Audit(Watcher):
    def __init__(self, design):
        self.design, self.forced_stops = design, 0

    def before(self, trials):
        self.states = list(trials.batch)

    def after(self, trials):
        for state, cohort in zip(self.states, trials.cohorts, strict=True):
            if state.n and not state.done and not state.choosing:
                levels, out = state.protocol.dose_levels, ruled_out(self.design, state)
                if cohort["patients"]:
                    assert not out[levels.index(cohort["dose"])]
                else:
                    self.forced_stops += out[levels.index(state.admissible[0])] and not out[0]


@pytest.mark.parametrize("design", [ThreePlusThree, BOIN, BinaryEWOC, BLRM])
@pytest.mark.parametrize("limit", [{"only_escalation": True}, {"max_fall": 5}], ids=str)
def test_no_design_is_given_a_level_that_it_has_ruled_out(design, limit):
    task = Task(scenario="random", protocol=CHOSEN | limit | {"patients": 24})
    trials, audit = Trials.start(task, np.arange(25)), Audit(design)
    trials.run(decider(design(), trials.batch), [audit])
    assert audit.forced_stops > 0


FROM_ZERO = {"min_dose": 0, "start_dose": 0}
PROTOCOLS = {
    "levels on the ends": CHOSEN | FROM_ZERO | {"dose_levels": [0, 9, 40, 80], "max_fall": "level"},
    "two levels": CHOSEN | FROM_ZERO | {"dose_levels": [0, 30], "outcome": "binary"},
    "a ratio": FROM_ZERO | {"estimate": "chosen", "max_ratio": 1.5, "max_step": 9, "max_fall": 2},
    "a long trial": CHOSEN | {"patients": 61, "cohort_size": 10},
}


@pytest.mark.parametrize(("design", "name"), list(itertools.product(CLASSICAL, PROTOCOLS)))
def test_a_designs_memory_gives_the_doses_that_it_gives_cold(design, name):
    check_policy(design(), trials=4, scenario="random", protocol=PROTOCOLS[name])


def test_a_subclass_that_overrides_decide_is_heard():
    class Timid(BOIN):
        def decide(self, batch):
            return np.minimum(super().decide(batch), 20)

    trials = evaluate({"timid": Timid()}, trials=20, scenario="linear", protocol=CHOSEN).trials
    assert trials.final_dose.max() == 20


def test_blrm_takes_a_dose_of_zero_as_a_very_small_one():
    protocol = FROM_ZERO | {"dose_levels": [0, 10, 20, 30]}
    assert verdict(BLRM(), (0, 3, 0), **protocol)[0] in (0, 1)
    assert verdict(BLRM(), (0, 3, 0), (1, 9, 0), **protocol) == (2, 2)
    assert verdict(BLRM(), (0, 6, 6), **protocol)[0] == STOP


def test_blrm_stays_on_the_highest_safe_level_when_none_is_near_the_target():
    path = (1, 3, 0), (2, 3, 0), (4, 9, 9), (3, 420, 0)
    assert BLRM()(after(*path, patients=450, estimate="last_dose")) == 30


def test_the_ladder_keeps_to_a_ratio():
    protocol = FROM_ZERO | {"max_dose": 40, "max_step": 8, "max_ratio": 1.5}
    assert ladder(Task(protocol=protocol).design).tolist() == [0, 8, 12, 18, 26, 34]
