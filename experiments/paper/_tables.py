"""The paper's two simulation tables, run again."""

from collections.abc import Sequence
from typing import Any

from dose_env.experiments.paper._published import REPLICATIONS, paper_patients, published_table
from dose_env.experiments.paper._rows import PaperRow, compare, figures, run_rows

ROLLOUT_TRIALS = 1000

# The decimals to which each table prints each metric.
EWOC_DECIMALS = {"npd": 2, "npo": 2, "btm": 2, "rae_percent": 2}
ROLLOUT_DECIMALS = {
    "loss": 4,
    "npd": 4,
    "npo": 4,
    "btm": 3,
    "rae_percent": 3,
    "patients": 2,
    "early_stop_percent": 1,
}


def ewoc_table(models: Sequence[str], seed: int, workers: int) -> list[dict[str, Any]]:
    """EWOC under each model on seven curves. `seed` moves only the sampled posteriors."""
    published = [
        row for row in published_table("ewoc").to_dict("records") if row["model"] in models
    ]
    tasks = [{"scenario": row["scenario"], "model": row["model"]} for row in published]
    patients = {curve: paper_patients(curve) for curve in {task["scenario"] for task in tasks}}
    rows = [PaperRow(task, noise=patients[task["scenario"]]) for task in tasks]
    results = run_rows(rows, REPLICATIONS, seed, workers)
    return [
        task | {"cells": compare(figures(trials), paper, EWOC_DECIMALS, same_patients=True)}
        for task, trials, paper in zip(tasks, results, published, strict=True)
    ]


def rollout_table(trials: int, seed: int, workers: int) -> list[dict[str, Any]]:
    """The published rows on the linear curve, each group followed by the two exact planners."""
    entries: list[tuple[dict[str, Any], dict[Any, Any]]] = []
    for _, group in published_table("rollout").groupby(["max_step", "weights"], sort=False):
        for paper in group.to_dict("records"):
            paths = int(paper["paths"]) if paper["policy"] == "mc-rollout" else None
            keys = {name: paper[name] for name in ("max_step", "weights", "policy")}
            entries.append((keys | {"paths": paths}, paper))
        for planner in "exact-rollout", "optimal":
            entries.append((keys | {"policy": planner, "paths": None}, {}))

    results = run_rows([_rollout_row(**keys) for keys, _ in entries], trials, seed, workers)
    return [
        keys | {"cells": compare(figures(result), paper, ROLLOUT_DECIMALS, same_patients=False)}
        for (keys, paper), result in zip(entries, results, strict=True)
    ]


def _rollout_row(max_step: float, weights: str, policy: str, paths: int | None) -> PaperRow:
    task = {"scenario": "linear", "protocol": {"max_step": max_step}, "weights": weights}
    return PaperRow(task, policy if paths is None else {"name": policy, "paths": paths})
