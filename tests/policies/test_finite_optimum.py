"""The optimum under the "curves" model, against brute force through the env and its own trials."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import binom

from dose_env import STOP, TrialState
from dose_env.experiments import evaluate, load, run_study
from dose_env.policies import (
    BayesOptimal,
    ExactRollout,
    check_policy,
)

BINARY = "DoseFinding-Binary-v0"
LEVELS = [1.0, 2.5, 6.0]
RISKS = [[0.05, 0.1, 0.25], [0.1, 0.25, 0.6], [0.2, 0.3, 0.7], [0.25, 0.5, 0.9], [0.6, 0.7, 0.8]]
RIGHT = [[6], [2.5], [1, 2.5], [1], []]
CERTAIN = [[0, 0, 0], [0, 0, 1], [0, 0.5, 1], [0, 1, 1], [1, 1, 1]]
UNEVEN = [0.03, 0.05, 1]


def tiny(weights="selection", risks=RISKS, **protocol):
    return {
        "env": BINARY,
        "model": {"name": "curves", "risks": risks, "right": RIGHT},
        "protocol": {"dose_levels": LEVELS, "patients": 8, "cohort_size": 2} | protocol,
        "weights": weights,
    }


TASKS = {
    "selection": tiny(),
    "other weights, so that it pays to stop": tiny([0.2, 0.1, 1]),
    "the last dose": tiny(UNEVEN, estimate="last_dose"),
    "the last dose, for selection": tiny(estimate="last_dose", dlt_limit=2),
    "a DLT limit": tiny(dlt_limit=1),
    "Only Escalation": tiny(UNEVEN, only_escalation=True, max_fall=None, dlt_limit=0),
    "overdose control": tiny(overdose_control=True, alpha=0.4),
    "rounding up": tiny(UNEVEN, overdose_control=True, alpha=0.2, rounding="up", start_dose=2.5),
    "a short last cohort": tiny(UNEVEN, cohort_size=3, max_step=None, max_fall=None),
    "one cohort": tiny(patients=2, start_dose=2.5),
    "certain outcomes": tiny(UNEVEN, CERTAIN, start_dose=2.5),
}


class BruteForce:
    """Every history, with Bayes' rule and the loss written out. The engine says what is allowed."""

    def __init__(self, task):
        self.task, self.risks = task, np.array(task["model"]["risks"])
        self.q = functools.cache(self.q)
        self.state = functools.cache(self.state)

    def state(self, history):
        doses, outcomes = np.reshape(history, (-1, 2)).T
        return TrialState.from_history(doses, outcomes, **self.task)

    def posterior(self, history):
        weights = np.ones(len(RIGHT))
        for dose, dlt in history:
            risks = self.risks[:, LEVELS.index(dose)]
            weights *= risks if dlt else 1 - risks
        return weights / weights.sum()

    def final(self, history, estimate):
        costs = []
        for right in RIGHT:
            wrong, mtd = estimate not in (right or [STOP]), max(right, default=1)
            is_scored = estimate != STOP and self.task["weights"] != "selection"
            costs.append(abs(estimate - mtd) / mtd if is_scored else wrong)
        return self.posterior(history) @ costs

    def options(self, state):
        doses = [dose for dose in LEVELS if state.admissible[0] <= dose <= state.admissible[1]]
        return [*doses, STOP] if state.n and state.protocol.estimate == "chosen" else doses

    def value(self, history):
        state = self.state(history)
        if state.done:
            return self.final(history, state.last_dose)
        return min(self.q(history, option) for option in self.options(state))

    def q(self, history, dose):
        state = self.state(history)
        if state.choosing:
            return self.final(history, dose)
        if dose == STOP:
            return min(self.final(history, estimate) for estimate in [*LEVELS, STOP])
        size = min(state.protocol.cohort_size, state.protocol.patients - state.n)
        weights, risks = self.posterior(history), self.risks[:, LEVELS.index(dose)]
        overdose = weights @ [dose > max(right, default=0) for right in RIGHT]
        q = size * state.weights.overdose * overdose
        for dlts in range(size + 1):
            if chance := weights @ binom.pmf(dlts, size, risks):
                cohort = ((dose, 1),) * dlts + ((dose, 0),) * (size - dlts)
                q += chance * (state.weights.dlt * dlts + self.value(history + cohort))
        return q


@pytest.mark.parametrize("name", TASKS)
def test_it_equals_brute_force_along_random_trials(name):
    task, policy, rng = TASKS[name], BayesOptimal(), np.random.default_rng(0)
    slow, env = BruteForce(task), gym.make(BINARY, **{k: task[k] for k in task if k != "env"})
    for seed in range(6):
        env.reset(seed=seed)
        while True:
            state = env.unwrapped.state
            history = tuple(zip(state.doses.tolist(), state.responses.tolist(), strict=True))
            if state.done:
                break
            assert policy.value(state) == pytest.approx(slow.value(history), abs=1e-6)
            assert slow.q(history, policy(state)) == pytest.approx(slow.value(history), abs=2e-6)
            options = slow.options(state)
            wanted = [slow.q(history, option) for option in options]
            assert policy.q_values(state, options) == pytest.approx(wanted, abs=1e-6)
            asked = rng.choice([dose for dose in options if dose != STOP or state.choosing])
            env.step(env.unwrapped.action_for(asked))
        assert policy.value(state) == pytest.approx(slow.final(history, asked))


@pytest.mark.parametrize("name", TASKS)
def test_its_value_and_exact_regret_are_what_trials_give(name):
    task, policies = TASKS[name], {name: name for name in ("optimal", "random", "ewoc")}
    results = evaluate(policies, trials=8000, exact_regret=True, **task)
    summary, value = (
        results.summary(),
        BayesOptimal().value(TrialState.from_history([], [], **task)),
    )
    errors = summary.loss_mean - (value + summary.exact_regret)
    assert (abs(errors) <= 3.5 * summary.loss_mcse + 1e-6).all()
    assert summary.exact_regret["optimal"] == results.trials.exact_regret.min() == 0
    assert summary.overruled_mean["optimal"] == 0
    assert results.regret_by_cohort().sum().tolist() == pytest.approx(summary.exact_regret.tolist())


@pytest.mark.parametrize(
    "history", [((6.0, 0),), ((1.0, 0), (6.0, 1), (2.5, 0)), ((1.0, 0), (1.0, 0))]
)
@pytest.mark.parametrize("name", ["a DLT limit", "overdose control", "the last dose"])
def test_histories_and_doses_that_leave_the_protocol(name, history):
    slow = BruteForce(TASKS[name])
    state, wanted = slow.state(history), [slow.q(history, dose) for dose in LEVELS]
    assert BayesOptimal().q_values(state, LEVELS) == pytest.approx(wanted, abs=1e-6)
    assert BayesOptimal().value(state) == pytest.approx(slow.value(history), abs=1e-6)


def test_a_stop_and_the_choice_have_their_own_row_of_regret(tmp_path):
    def hasty(state):
        return STOP  # which the first cohort overrules, and which then names no dose

    task = tiny()
    slow, results = BruteForce(task), evaluate({"it": hasty}, trials=500, exact_regret=True, **task)
    after = [((1.0, 1),) * dlts + ((1.0, 0),) * (2 - dlts) for dlts in range(3)]
    lost = np.array([slow.final(history, STOP) - slow.value(history) for history in after])
    wanted = lost[results.trials.npd].mean()
    assert results.regret_by_cohort().it.tolist() == pytest.approx([0, 0, 0, 0, wanted])

    axes = {"models": task["model"], "protocols": task["protocol"], "policies": "random"}
    run_study({"env": BINARY, "trials": 50, "exact_regret": True, **axes}, tmp_path)
    wanted = evaluate(["random"], trials=50, exact_regret=True, **task).regret_by_cohort()
    assert load(tmp_path).regret_by_cohort().to_numpy() == pytest.approx(wanted.to_numpy())


def test_the_optimum_of_matsuuras_task():
    value = BayesOptimal().value(TrialState.from_history([], [], env=BINARY))
    assert 1 - value == pytest.approx(0.57670, abs=5e-6)
    row = evaluate(["optimal"], env=BINARY, trials=20_000).summary().iloc[0]
    assert row.loss_mean == pytest.approx(value, abs=3 * row.loss_mcse)


def test_it_conforms():
    check_policy(BayesOptimal(), **tiny(UNEVEN))


@pytest.mark.parametrize("change", [{"patients": 60}, {"patients": 10_000, "cohort_size": 1}])
def test_a_larger_task_is_refused_before_solving(change):
    with pytest.raises(ValueError, match="too large"):
        BayesOptimal()(TrialState.from_history([], [], env=BINARY, protocol=change))


@pytest.mark.parametrize(
    ("policy", "cause"), [(BayesOptimal(candidates=5), "candidates"), (ExactRollout(), "1pld")]
)
def test_planners_for_a_line_are_refused(policy, cause):
    with pytest.raises(ValueError, match=cause):
        policy(TrialState.from_history([], [], **tiny()))


def test_a_trial_that_is_held_between_levels_is_refused():
    task = tiny(only_escalation=True, max_fall=None, overdose_control=True, alpha=0.01)
    with pytest.raises(ValueError, match="not one of dose_levels"):
        BayesOptimal()(TrialState.from_history([2, 2], [1, 1], **task))
