"""Each id's reference losses: reading those that ship, and measuring them again."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from dose_env.engine import (
    FRONT_ID,
    IDS,
    FrontPoint,
    Reference,
    ReferenceRow,
    Task,
    check_id,
    reference_of,
    task_of,
)
from dose_env.experiments.evaluation._evaluate import evaluate_in
from dose_env.experiments.evaluation._workers import Pool
from dose_env.policies import (
    EWOC,
    BayesOptimal,
    ConstrainedOptimal,
    MixedOptima,
    Policy,
    Random,
    optimal_loss,
    search_multiplier,
    why_no_optimum,
)
from dose_env.support import atomic_write

SEED = 0

# The trials of each policy. An id with a slow model has fewer, so as to take about a minute.
USUAL_TRIALS = 200_000
FEWER_TRIALS = {
    "DoseFinding-2PLD-v0": 40_000,
    "DoseFinding-3PND-v0": 10_000,
    "DoseFinding-iBART-v0": 400,
    "DoseFinding-mBART-v0": 60,
    "DoseFinding-RandomCurve-v0": 10_000,
    "DoseFinding-AGT-v0": 2_000,
}
FRONT_TRIALS = 50_000

# (w_D, w_O, w_R), in steps of about four. The last are the balanced weights.
FRONT_WEIGHTS = [
    *((dlt, overdose, 1.0) for overdose in (0, 0.01, 0.04) for dlt in (0.002, 0.01, 0.04, 0.16)),
    (0.002, 0.16, 1.0),
    (0.04, 0.16, 1.0),
    (0.002, 0.002, 1.0),
    (0.02, 0.0, 1.0),
    (1 / 45, 1 / 45, 1.0),
]


def reference_losses(env: str) -> pd.DataFrame:
    """The shipped figures for a registered id, with a row for each policy. Nothing is solved.

    `loss`, `npd`, `npo`, `rae` and `unreachable` are means over `trials` trials, and `loss_mcse` is
    the first's standard error. `value` is an optimum's loss by its tables, and so free of that
    error. `command` makes the figures again.
    """
    return reference_table(reference_of(check_id(env)))


def reference_table(reference: Reference) -> pd.DataFrame:
    answer = reference.constrained
    values = {
        BayesOptimal.name: reference.optimal_loss,
        ConstrainedOptimal.name: None if answer is None else answer.least_loss,
    }
    rows = [dict(row) | {"value": values.get(name)} for name, row in reference.policies.items()]
    table = pd.DataFrame(rows, pd.Index(list(reference.policies), name="policy"), dtype=float)
    return table.astype({"trials": int}).assign(command=reference.command)


def measure_reference(env_id: str, pool: Pool) -> Reference:
    """An id's task says which answers it has."""
    task, limit = Task(**task_of(env_id)), IDS[env_id].get("cost_limit")
    policies: dict[str, Policy] = {Random.name: Random(), EWOC.name: EWOC()}
    answers: dict[str, Any] = {}
    if limit is not None:
        answers["constrained"] = search_multiplier(task.design, limit)
        policies[ConstrainedOptimal.name] = MixedOptima(answers["constrained"])
    elif why_no_optimum(task) is None:
        answers["optimal_loss"] = optimal_loss(task.design)
        policies[BayesOptimal.name] = BayesOptimal()
    if env_id == FRONT_ID:
        answers["front"] = [_front_point(weights, pool) for weights in FRONT_WEIGHTS]
    trials = FEWER_TRIALS.get(env_id, USUAL_TRIALS)
    return Reference(
        env=env_id,
        command=f"dose-env references {env_id} --measure",
        task=task.to_json(),
        seed=SEED,
        policies={name: _row(task, policy, trials, pool) for name, policy in policies.items()},
        **answers,
    )


def write_reference(reference: Reference, folder: Path) -> None:
    with atomic_write(folder / f"{reference.env}.json") as file:
        file.write(json.dumps(reference.to_json(), indent=1).encode() + b"\n")


def _front_point(weights: tuple[float, float, float], pool: Pool) -> FrontPoint:
    task = Task(**task_of(FRONT_ID, weights=weights))
    row = _row(task, BayesOptimal(), FRONT_TRIALS, pool)
    return FrontPoint(**dict(row), weights=weights, value=optimal_loss(task.design))


def _row(task: Task, policy: Policy, trials: int, pool: Pool) -> ReferenceRow:
    summary = evaluate_in(pool, task, {"it": policy}, trials, SEED).summary().loc["it"]
    means = {name: f"{name}_mean" for name in ("loss", "npd", "npo", "rae", "unreachable")}
    columns = means | {"loss_mcse": "loss_mcse"}
    figures = {name: _rounded(summary[column]) for name, column in columns.items()}
    return ReferenceRow(trials=trials, **figures)


def _rounded(value: Any) -> Any:
    return None if pd.isna(value) else float(f"{value:.6g}")
