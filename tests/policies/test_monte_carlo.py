import numpy as np
import pytest
from scipy import stats

from dose_env import TrialState
from dose_env.engine._state import design_of, status_of
from dose_env.experiments import evaluate
from dose_env.experiments.paper import published_table
from dose_env.experiments.speed._scalar_rollout import MEAN_AT_MTD, scalar_rollout_trial
from dose_env.policies import EWOC, MonteCarloRollout
from dose_env.policies._candidates import EXTRA_CANDIDATES, list_candidates
from dose_env.policies._line_paths import draw_patients, normal_table, total_losses
from dose_env.policies._paths import engine_losses
from tests.support import REFERENCE_Q, levels_out_of_reach, reference_state, standard_error


@pytest.mark.parametrize("n", REFERENCE_Q)
def test_reference_q_values(n):
    doses, wanted = REFERENCE_Q[n]
    states = [reference_state("linear_n45", n, protocol={"max_step": 7}, seed=s) for s in range(20)]
    estimates = np.array([MonteCarloRollout(paths=50_000).q_values(s, doses) for s in states])
    errors = np.hypot(estimates.std(axis=0, ddof=1) / np.sqrt(20), 0.00004)
    assert (abs(estimates.mean(axis=0) - wanted) < 3.5 * errors).all()


@pytest.mark.parametrize(
    ("max_step", "weights"), [(3.5, "safety"), (7, "balanced"), (10.5, "precision")]
)
def test_rows_of_the_papers_rollout_table(max_step, weights):
    task = {"scenario": "linear", "protocol": {"max_step": max_step}, "weights": weights}
    summary = evaluate(["ewoc", "mc-rollout"], trials=1000, **task).summary()
    table = published_table("rollout").query("max_step == @max_step and weights == @weights")
    rows = table[table.paths != 2000]
    assert len(rows) == 2
    for _, row in rows.iterrows():
        ours = summary.loc[row.policy]
        for metric in "loss", "npd", "npo", "btm", "rae":
            column, scale = ("rae_percent", 100) if metric == "rae" else (metric, 1)
            error = np.hypot(scale * ours[f"{metric}_mcse"], row[f"{column}_mcse"])
            assert scale * ours[f"{metric}_mean"] == pytest.approx(
                row[f"{column}_mean"], abs=3.5 * error
            )


@pytest.mark.parametrize(
    "protocol",
    [
        {"max_step": 7},
        {"max_step": None, "only_escalation": False, "patients": 31, "cohort_size": 4},
        {"max_step": 20, "overdose_control": False, "dlt_limit": 0},
    ],
)
def test_the_vectorised_paths_equal_the_engine(protocol, checked_kernels):
    state, rng = reference_state("linear_n45", 12, protocol=protocol), np.random.default_rng(0)
    doses, truths = np.array([10, 16.5, 30, 55]), state.belief.sample(501, rng)
    noise = rng.standard_normal((state.protocol.patients - 12, 501))
    wanted = engine_losses(state, doses, truths, noise, key=0)
    task = design_of(state).rules[0], state.belief.lines[0], status_of(state)[0]
    found = total_losses(*task, *state.belief.slope, doses, truths.slope, noise)
    assert found == pytest.approx(wanted, rel=1e-10)


def test_the_patients_of_the_paths_are_independent_and_normal():
    noise = np.empty(400_003)
    draw_patients(7, normal_table(), noise)
    assert stats.kstest(noise, "norm").pvalue > 0.01
    for lag in 1, 2, 3, 4, 256:
        assert abs(np.corrcoef(noise[lag:], noise[:-lag])[0, 1]) < 3.5 / np.sqrt(len(noise))
    grid = np.linspace(-6, 6, 100_001)
    shares = np.searchsorted(normal_table(), grid) / len(normal_table())
    assert abs(shares - stats.norm.cdf(grid)).max() < 1e-5


def test_the_scalar_yardstick_does_the_same_work():
    rng = np.random.default_rng(0)
    scalar = [scalar_rollout_trial(MEAN_AT_MTD / 45, 100, rng) for _ in range(1000)]
    ours = evaluate(
        {"it": MonteCarloRollout(paths=100)}, trials=1000, scenario="linear"
    ).trials.loss
    error = np.hypot(standard_error(scalar), standard_error(ours))
    assert np.mean(scalar) == pytest.approx(ours.mean(), abs=3.5 * error)


def test_candidates_share_their_draws():
    state, policy = reference_state("linear_n45", 21), MonteCarloRollout(paths=50)
    together = policy.q_values(state, [27, 30, 27])
    assert together[0] == together[2] == policy.q_values(state, [27])[0] != together[1]


@pytest.mark.parametrize(
    ("fields", "k", "wanted"),
    [
        ({"max_step": 4}, 5, [31, 27, 28, 29, 30]),
        ({"max_step": 4}, 1, [31, 27]),
        ({"max_step": 4, "only_escalation": False}, 3, [31, 27, 29, 5 + 7.5e-7]),
        ({"max_step": 8, "dose_levels": [6, 27, 30, 35]}, 5, [35, 27, 30]),
    ],
)
@levels_out_of_reach
def test_the_candidate_list(fields, k, wanted):
    state, out = reference_state("linear_n45", 21, protocol=fields), np.empty(k + EXTRA_CANDIDATES)
    count = list_candidates(design_of(state).rules[0], 27.0, *state.admissible, EWOC()(state), out)
    assert out[:count].tolist() == pytest.approx(wanted)


def test_a_tie_goes_to_ewoc():
    state = reference_state("linear_n45", 21, weights=(0, 0, 0))
    assert MonteCarloRollout(paths=10)(state) == EWOC()(state)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="paths should be greater"):
        MonteCarloRollout(paths=0)
    with pytest.raises(ValueError, match=r"in \[5, 80\]"):
        MonteCarloRollout().q_values(TrialState.from_history([], []), [np.nan])
    with pytest.raises(ValueError, match="ended"):
        MonteCarloRollout()(reference_state("linear_n45"))
    with pytest.raises(TypeError, match="TrialState"):
        EWOC()(np.zeros(13))
