"""The least loss within a limit on DLTs, on a task that solves at once."""

from dataclasses import replace

import numpy as np
import pytest

from dose_env.engine import Task, task_of
from dose_env.experiments import evaluate
from dose_env.policies import ConstrainedOptimal, _constrained, check_policy, optimal_loss

BINARY, SHORT = "DoseFinding-Binary-v0", {"patients": 12}
TASK = {"env": BINARY, "protocol": SHORT}
LIMIT = 1.5


@pytest.fixture(autouse=True)
def fewer_trials(monkeypatch):
    monkeypatch.setattr(_constrained, "_CHUNKS", 10)


def test_it_spends_the_limit_and_attains_the_dual_bound():
    policy, design = (
        ConstrainedOptimal(cost_limit=LIMIT),
        Task(**task_of(BINARY, protocol=SHORT)).design,
    )
    results = evaluate({"kept": policy, "free": "optimal"}, trials=30_000, **TASK)
    row, answer = results.summary().loc["kept"], _constrained._answer(design, LIMIT)
    assert 0 < answer.bold_share < 1
    assert (
        0.98 * LIMIT < row.npd_mean < LIMIT + 2 * row.npd_mcse < results.summary().npd_mean["free"]
    )
    assert row.loss_mean == pytest.approx(answer.least_loss, abs=3 * row.loss_mcse)
    check_policy(policy, **TASK)

    # Every price gives a lower bound, and the search must have found the greatest.
    for price in np.geomspace(0.003, 0.3, 15):
        value = optimal_loss(replace(design, weights=design.weights._replace(dlt=price)))
        assert value - price * LIMIT < 1.001 * answer.least_loss


def test_a_slack_limit_gives_the_plain_optimum():
    policies = {"slack": ConstrainedOptimal(cost_limit=12), "plain": "optimal"}
    assert not evaluate(policies, trials=200, **TASK).summary().regret_high.any()


def test_a_limit_that_nobody_can_keep_is_refused():
    with pytest.raises(ValueError, match=r"no policy keeps cost_limit=0\.1: .* about 0\.4"):
        evaluate({"it": ConstrainedOptimal(cost_limit=0.1)}, **TASK)
