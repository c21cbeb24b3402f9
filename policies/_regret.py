"""What a decision loses against the optimum's: Q*(s, a) − min Q*(s, ·)."""

from dose_env.engine import Design, Task, TrialBatch, new_batch
from dose_env.models import FiniteBatch, FiniteBelief, OnePLDBatch, OnePLDBelief
from dose_env.policies._exact import (
    WHOLE_INTERVAL,
    finite_optimum,
    grid_for,
    layout_for,
    regrets_of_requests,
    table_for,
)
from dose_env.policies._planners import BayesOptimal
from dose_env.scenarios import Prior
from dose_env.support import Floats


def why_no_optimum(task: Task) -> str | None:
    """The reason that the task's optimum is unknown, if it is. Nothing is solved."""
    if reason := why_unsolvable(task.design):
        return reason
    if task.scenario != Prior():
        return (
            f"it is optimal only on average over the model's prior, so the scenario must be "
            f"'prior', not {task.scenario.name!r}"
        )
    return None


def why_unsolvable(design: Design) -> str | None:
    """The reason that `BayesOptimal` would refuse the design, if it would."""
    size_up = {OnePLDBelief: grid_for, FiniteBelief: layout_for}.get(type(design.prior))
    if size_up is None:
        return f"it can be computed under 1pld and curves, but not under {design.model.name}"
    try:
        size_up(design)
    except ValueError as error:
        return str(error)
    return None


def optimal_loss(design: Design) -> float:
    """The least expected loss of any policy, under the prior."""
    return BayesOptimal().value(new_batch(design, 1)[0])


def regrets(batch: TrialBatch, requests: Floats) -> Floats:
    """The regret of the dose that each lane's request is admitted as, and zero where it is done."""
    design, beliefs = batch.design, batch.beliefs
    if isinstance(beliefs, FiniteBatch):
        return finite_optimum(design).regrets(batch, requests)
    assert isinstance(beliefs, OnePLDBatch)
    grid, table = grid_for(design), table_for(design, WHOLE_INTERVAL, False)
    return regrets_of_requests(
        grid, table, batch.statuses, beliefs.means, beliefs.precisions, requests
    )
