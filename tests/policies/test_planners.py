"""Exact rollout and the Bayes optimum, against references, brute force and their own trials."""

import functools

import numpy as np
import pytest
from scipy import stats

from dose_env import TrialState, reachability_bound
from dose_env.experiments import evaluate
from dose_env.policies import EWOC, BayesOptimal, ExactRollout, MonteCarloRollout, Random
from dose_env.policies._exact._counts import REACH, ROWS_PER_SIGMA, count_probabilities
from tests.support import REFERENCE_Q, make, reference_state, standard_error

WIDE = {"max_step": 7}
POLICIES = {
    "ewoc": EWOC(),
    "rollout": ExactRollout(),
    "five": BayesOptimal(candidates=5),
    "optimal": BayesOptimal(),
}

# Mean losses of those four, simulated independently. The last two are from a grid solution.
REFERENCE_LOSSES = {
    "prior": [0.0442, 0.0154, 0.0100, 0.0099],
    "linear": [0.0970, 0.0263, 0.0179, 0.0175],
}


@functools.cache
def wide_summary(scenario):
    return evaluate(POLICIES, trials=200_000, scenario=scenario, protocol=WIDE).summary()


@functools.cache
def sampled_states():
    """TrialBatch met by a good policy, a reckless one and an aimless one."""
    env, states = make(protocol=WIDE), []
    for seed in range(60):
        env.reset(seed=seed)
        while not (state := env.unwrapped.state).done:
            states.append(state)
            env.step(env.unwrapped.action_for((EWOC(), Random(), BayesOptimal())[seed % 3](state)))
    return states


@pytest.mark.parametrize("n", REFERENCE_Q)
def test_reference_q_values(n):
    doses, wanted = REFERENCE_Q[n]
    state = reference_state("linear_n45", n, protocol=WIDE)
    assert ExactRollout().q_values(state, doses) == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("n", [42, 44])
@pytest.mark.parametrize("policy", [ExactRollout(), BayesOptimal()])
def test_the_last_cohort_has_the_papers_closed_form(policy, n):
    state, doses = reference_state("linear_n45", n, protocol=WIDE), np.linspace(48, 51, 7)
    belief = state.belief
    counts = belief.dlt_probability(doses) + belief.overdose_probability(doses)
    wanted = (45 - n) / 45 * counts + belief.expected_error(doses)
    assert policy.q_values(state, doses) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("dlts", [0, 4])
@pytest.mark.parametrize("dose", [48, 48.6, 49.09])
def test_two_cohorts_from_the_end_equals_brute_force_quadrature(dose, dlts):
    """Sum over the slope and the cohort's mean, taking the chance of a DLT from a simulation."""
    history = reference_state("linear_n45", 39)
    responses = history.responses.copy()
    doses = np.r_[[5.0] * dlts, history.doses[dlts:]]  # DLTs that say nothing about the slope
    responses[:dlts] = 3.5
    state = TrialState.from_history(doses, responses, protocol=WIDE)
    highest = np.random.default_rng(0).normal(0, 0.1, (400_000, 3))
    highest = np.sort(highest.max(axis=1) - highest.mean(axis=1))

    def cost(belief, dose):
        return (belief.dlt_probability(dose) + belief.overdose_probability(dose)) * 3 / 45

    span, scores = dose - 5, np.linspace(-5, 5, 201)
    spread = np.sqrt(0.01 / 3 + (span * state.belief.slope_sd) ** 2)
    after_ewoc, after_best = [], []
    for mean in state.belief.slope_mean * span + spread * scores:
        belief = state.belief.update(dose, [mean] * 3)
        options = np.linspace(dose, max(dose, belief.mtd_quantile(0.05) - 7.5e-7), 15)
        last = cost(belief, options) + belief.expected_error(options)
        stop = (1 - np.searchsorted(highest, 3 - mean) / len(highest)) * (dlts == 4)
        after_ewoc.append(stop * belief.expected_error(dose) + (1 - stop) * last[-1])
        after_best.append(stop * belief.expected_error(dose) + (1 - stop) * last.min())
    for policy, after in (ExactRollout(), after_ewoc), (BayesOptimal(), after_best):
        wanted = cost(state.belief, dose) + np.average(after, weights=stats.norm.pdf(scores))
        assert policy.q_values(state, [dose]).item() == pytest.approx(wanted, rel=0.003)


@pytest.mark.parametrize("size", [2, 3, 8])
def test_the_dlt_count_given_the_cohorts_mean(size):
    noise = np.random.default_rng(0).standard_normal((200_000, size))
    table = count_probabilities(size, size + 1)
    for height in -0.6, 0.1, 1.2:
        counts = (noise - noise.mean(axis=1, keepdims=True) >= height).sum(axis=1)
        wanted = np.bincount(counts, minlength=size + 1) / len(noise)
        assert table[round((height + REACH) * ROWS_PER_SIGMA)] == pytest.approx(wanted, abs=0.004)


@pytest.mark.parametrize("scenario", REFERENCE_LOSSES)
def test_reference_losses(scenario):
    summary = wide_summary(scenario)
    for name, wanted in zip(POLICIES, REFERENCE_LOSSES[scenario], strict=True):
        loss, error = summary.loss_mean[name], summary.loss_mcse[name]
        if scenario == "prior" and name in ("five", "optimal"):
            assert loss < wanted + 2 * np.hypot(error, 0.0001)
        else:
            assert loss == pytest.approx(wanted, rel=0.03)


@pytest.mark.parametrize("name", ["rollout", "five", "optimal"])
def test_the_initial_value_is_what_the_policy_achieves(name):
    value = POLICIES[name].value(TrialState.from_history([], [], protocol=WIDE))
    assert value == pytest.approx(wide_summary("prior").loss_mean[name], rel=0.02)


@pytest.mark.parametrize(
    "design",
    [
        {"protocol": {"patients": 11, "max_step": None, "only_escalation": False}},
        {"protocol": {"patients": 9, "max_step": None, "overdose_control": False, "dlt_limit": 1}},
        {"protocol": {"patients": 5, "cohort_size": 1, "max_step": 25, "alpha": 0.3}},
        {"protocol": {"patients": 18, "max_step": 30, "dose_levels": [6, 20, 35, 45, 60, 75]}},
        {
            "model": {"name": "1pld", "slope_mean": 0.06, "slope_sd": 0.05, "sigma": 8},
            "weights": "safety",
            "protocol": {"min_dose": 100, "max_dose": 2000, "start_dose": 150, "threshold": 50}
            | {"patients": 22, "cohort_size": 5, "max_step": 500, "only_escalation": False},
        },
    ],
)
def test_values_hold_on_other_tasks(design):
    policy = BayesOptimal()
    summary = evaluate({"ewoc": EWOC(), "optimal": policy}, trials=100_000, **design).summary()
    value = policy.value(TrialState.from_history([], [], **design))
    assert value == pytest.approx(summary.loss_mean["optimal"], rel=0.02)
    assert summary.loss_diff_high["optimal"] < 0


def test_values_are_ordered_and_never_beat_the_reachability_bound():
    for state in sampled_states():
        values = [
            reachability_bound(state),
            *(POLICIES[name].value(state) for name in ("optimal", "five", "rollout")),
            ExactRollout().q_values(state, [EWOC()(state)]).item(),
        ]
        # The error that docs/planning.md states for a single state.
        assert (np.diff(values) > -0.01 * np.array(values[1:]) - 1e-4).all(), state


def test_the_optimum_finds_the_bottom_of_its_own_q():
    for state in sampled_states():
        q = BayesOptimal().q_values(state, np.linspace(*state.admissible, 200))
        # Interpolation leaves ripples in Q, of the stated error, which the search steps over.
        assert BayesOptimal().value(state) <= q.min() * 1.005 + 1e-4


def test_monte_carlo_converges_to_the_exact_q():
    doses, _ = REFERENCE_Q[21]
    states = [reference_state("linear_n45", 21, protocol=WIDE, seed=seed) for seed in range(20)]
    exact = ExactRollout().q_values(states[0], doses)
    errors = [
        np.std([MonteCarloRollout(paths=paths).q_values(s, doses) - exact for s in states], mean=0)
        for paths in (100, 2500, 62_500)
    ]
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert errors[2] < 0.01 * exact.mean()


def test_a_whole_interval_search_by_simulation_finds_the_exact_ones_dose():
    state = reference_state("linear_n45", 42, protocol=WIDE, weights=(0.06, 0.06, 1))
    exact = ExactRollout(candidates=None)(state)
    assert state.admissible[0] < exact < state.admissible[1]
    assert MonteCarloRollout(paths=200_000, candidates=None)(state) == pytest.approx(
        exact, abs=0.05
    )


@pytest.mark.parametrize("policy", [ExactRollout(), BayesOptimal()])
def test_states_off_the_grid_get_sensible_doses(policy):
    def dose_after(doses, responses):
        state = TrialState.from_history(doses, responses, protocol=WIDE)
        assert state.admissible[0] <= policy(state) <= state.admissible[1]
        assert 0 <= policy.value(state) < 20
        return policy(state)

    assert dose_after([6, 6, 6, 6], [0, 1e6, 0, 0]) == 6
    assert dose_after([6] * 32, [-1e6] * 32) == 13
    assert 10 < dose_after([70] * 4 + [10] * 36, [2.9] * 4 + [0.2] * 36) <= 17
    dose_after([80, 5], [1, 0])
    for scenario in "sqrt", "exponential", "random":
        trials = evaluate({"it": policy}, trials=500, scenario=scenario, protocol=WIDE).trials
        assert trials.overruled.sum() == 0


def test_a_finished_trial_is_worth_its_expected_error():
    state = reference_state("linear_n45", weights="precision")
    assert BayesOptimal().value(state) == 2 * state.belief.expected_error(48.5)


def test_regret_is_given_only_where_the_optimum_is_optimal():
    summary = wide_summary("prior")
    regret = summary.loss_mean - summary.loss_mean["optimal"]
    assert summary.regret.tolist() == pytest.approx(regret.tolist())
    assert summary.gap_closed.tolist() == pytest.approx((1 - regret / regret["ewoc"]).tolist())
    assert "regret" not in wide_summary("linear")


def test_the_interval_of_the_gap_closed_matches_its_spread_between_studies():
    names = ["ewoc", "exact-rollout", "optimal"]
    rows = [
        evaluate(names, trials=1000, seed=s, protocol=WIDE).summary().iloc[1] for s in range(40)
    ]
    reach = np.mean([row.gap_closed_high - row.gap_closed for row in rows])
    spread = standard_error([row.gap_closed for row in rows]) * np.sqrt(len(rows))
    assert reach == pytest.approx(1.96 * spread, rel=0.3)
