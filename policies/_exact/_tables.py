"""Solved tables, kept in memory and on disk."""

import hashlib
import math
import os
import warnings
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from dose_env.engine import Design
from dose_env.models import OnePLDBelief
from dose_env.policies._exact._choice import ONLY_EWOC, WHOLE_INTERVAL
from dose_env.policies._exact._grid import Continuation, Grid, make_grid
from dose_env.policies._exact._solver import solve
from dose_env.support import atomic_write, cache_folder, check_memory

# Raise this with any change to what a table holds, so that cached ones are solved again.
SOLVER_VERSION = 3

MAX_TABLE_BYTES = 600 * 10**6
MAX_COHORT_SIZE = 500
MAX_CACHE_BYTES = 3 * 10**9

SLOW_TO_SOLVE = 8
_SHARED_COUNTS = 5  # the work that a node's DLT counts share, in units of one count's own
_DEFAULT_WORK = 2_000_000 * (5 + _SHARED_COUNTS)
_SMALLER = "Fewer cohorts need less, and MonteCarloRollout (mc-rollout) needs no table"


@lru_cache(maxsize=64)
def grid_for(design: Design) -> Grid:
    """The design's grid, or an error if it cannot be solved."""
    prior = design.prior
    if type(prior) is not OnePLDBelief:
        raise ValueError(
            f"exact planning needs the 1pld model, not {type(design.model).__name__}. "
            f"BayesOptimal (optimal) also takes the curves model, and "
            f"MonteCarloRollout (mc-rollout) works with any model"
        )
    if design.selection or design.protocol.estimate != "last_dose":
        raise ValueError(
            "exact planning under 1pld needs the last dose as the estimate, scored by its relative "
            "error. MonteCarloRollout (mc-rollout) works on any task"
        )
    grid = make_grid(design.rules, prior.lines)
    size, protocol = 4 * math.prod(grid.shape), design.protocol
    if size > MAX_TABLE_BYTES or protocol.cohort_size > MAX_COHORT_SIZE:
        raise ValueError(
            f"this task is too large to solve exactly: {protocol.cohorts} cohorts of "
            f"{protocol.cohort_size} need a table of {size / 1e6:,.0f} MB. The limits are "
            f"{MAX_TABLE_BYTES / 1e6:.0f} MB and cohorts of {MAX_COHORT_SIZE}. Use fewer cohorts, "
            f"a lower dlt_limit or none, or MonteCarloRollout (mc-rollout)"
        )
    return grid


@lru_cache(maxsize=4)
def table_for(design: Design, candidates: int, rollout: bool) -> Continuation:
    """The continuation of the optimum over `candidates`, or of EWOC's rollout over them."""
    grid = grid_for(design)
    key = repr((SOLVER_VERSION, candidates, rollout)).encode()
    digest = hashlib.sha256(key + grid.rules.tobytes() + grid.line.tobytes()).hexdigest()[:32]
    path = cache_folder() / "tables" / f"{digest}.npz"
    # Reading and saving each hold a copy for a moment.
    check_memory(8 * math.prod(grid.shape), "this task's table", _SMALLER)
    table = _load(path, grid)
    if table is None:
        if (work := relative_work(design)) > SLOW_TO_SOLVE:
            warnings.warn(
                f"solving this task will take about {work:.0f} times as long as the default one, "
                f"which takes some seconds. It is done once. {_SMALLER}",
                stacklevel=1,
            )
        table = solve(grid, candidates, table_for(design, ONLY_EWOC, False) if rollout else None)
        with suppress(OSError):
            with atomic_write(path) as file:
                np.savez(file, table=table)
            _evict(path.parent)
    return table


def relative_work(design: Design) -> float:
    """The time that solving takes, over the default task's. DLT counts share most of their work."""
    *nodes, counts = grid_for(design).shape
    return math.prod(nodes) * (counts + _SHARED_COUNTS) / _DEFAULT_WORK


def solve_afresh(design: Design) -> Continuation:
    """The optimum's continuation, by way of no cache."""
    return solve(grid_for(design), WHOLE_INTERVAL, None)


def _load(path: Path, grid: Grid) -> Continuation | None:
    # Damage can surface as almost any error, and the archive's checksum catches the rest.
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            table = archive["table"]
    except Exception:
        return None
    stages, *rest = grid.shape
    if table.shape != (stages - 1, *rest) or table.dtype != np.float32:
        return None
    with suppress(OSError):
        os.utime(path)
    return table


def _evict(folder: Path) -> None:
    """Keep the folder within its limit, by deleting the tables that have gone unused longest."""
    total = 0
    for path in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > MAX_CACHE_BYTES:
            path.unlink()
