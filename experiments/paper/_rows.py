"""Running the rows of a published table, and setting their figures beside the published ones."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dose_env.engine import STOP_REASONS, Task, Trials
from dose_env.experiments.evaluation import (
    PolicyLike,
    Results,
    as_policy,
    largest_chunk,
    local_pool,
    result_columns,
    simulate,
)
from dose_env.policies import prepare
from dose_env.support import Floats, progress

# A cell is marked when it is this many standard errors from the paper's: the 95% level.
CRITICAL_Z = 1.96

# Takes finished trials, their study's seed and their numbers, and gives a column for each result.
Measure: TypeAlias = Callable[[Trials, int, range], Mapping[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class PaperRow:
    """One policy on one task. `noise` fixes each trial's patients."""

    task: dict[str, Any]
    policy: PolicyLike = "ewoc"
    noise: Floats | None = None


def run_rows(
    rows: Sequence[PaperRow],
    trials: int,
    seed: int,
    workers: int,
    measure: Measure = result_columns,
) -> list[pd.DataFrame]:
    """The results of each row's trials."""
    jobs = []
    for number, row in enumerate(rows):
        size = min(largest_chunk(Task(**row.task)), -(-trials // (2 * workers)))
        jobs += [
            (number, row, range(trials)[first : first + size]) for first in range(0, trials, size)
        ]

    parts: list[dict[int, pd.DataFrame]] = [{} for _ in rows]
    with local_pool(workers) as pool:
        with progress("Preparing policies", len(rows)) as advance:
            for _ in pool.run(_prepare, rows):
                advance(1)
        with progress("Running trials", len(rows) * trials) as advance:
            for (number, _, chunk), columns in pool.run(partial(_run, measure, seed), jobs):
                parts[number][chunk.start] = pd.DataFrame(columns)
                advance(len(chunk))
    return [pd.concat([part[key] for key in sorted(part)], ignore_index=True) for part in parts]


def _prepare(row: PaperRow) -> None:
    prepare(as_policy(row.policy), Task(**row.task).design)


def _run(measure: Measure, seed: int, job: tuple[int, PaperRow, range]) -> Mapping[str, np.ndarray]:
    _, row, chunk = job
    noise = None if row.noise is None else row.noise[chunk.start : chunk.stop]
    policy = as_policy(row.policy)
    trials = simulate(Task(**row.task), str(row.policy), policy, seed, chunk, noise=noise)
    return measure(trials, seed, chunk)


def figures(trials: pd.DataFrame) -> dict[str, float]:
    """A summary under the names of the published tables, which give some metrics in percent."""
    reasons = np.array(STOP_REASONS)[trials["stop_reason"]]
    summary = Results(trials.assign(policy="", stop_reason=reasons)).summary().iloc[0]
    named = {str(name): float(value) for name, value in summary.items()}
    for metric in "rae", "early_stop":
        for part in "mean", "median", "mcse":
            named[f"{metric}_percent_{part}"] = 100 * named[f"{metric}_{part}"]
    return named


def compare(
    ours: Mapping[str, float],
    paper: Mapping[Any, Any],
    decimals: Mapping[str, int],
    *,
    same_patients: bool,
) -> dict[str, dict[str, Any]]:
    """A cell for each metric in `decimals`, which says how the paper rounds it.

    `z` is the difference of the means, less that rounding, in standard errors. On other patients
    the two errors add. On the same patients they are one error, and the larger estimate is used.
    """
    cells = {}
    for metric, places in decimals.items():
        mine, theirs = (
            {part: side.get(f"{metric}_{part}", math.nan) for part in ("mean", "mcse", "median")}
            for side in (ours, paper)
        )
        errors = mine["mcse"], theirs["mcse"]
        error = max(errors) if same_patients else math.hypot(*errors)
        gap = mine["mean"] - theirs["mean"]
        beyond = np.maximum(abs(gap) - 0.5 * 10**-places, 0)
        without_error = math.inf if beyond else 0.0
        z = math.copysign(beyond / error if error else without_error, gap)
        cells[metric] = {"ours": mine, "paper": theirs, "z": z, "outside": abs(z) > CRITICAL_Z}
    return cells
