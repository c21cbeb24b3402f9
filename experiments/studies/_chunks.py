"""The unit of work: one policy on some trials of one task, made into two Parquet files."""

import json
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dose_env
from dose_env.engine import Task, Trials, Watcher, stop_reasons
from dose_env.experiments.evaluation import RegretLog, result_columns, simulate
from dose_env.experiments.studies._folder import Folder
from dose_env.experiments.studies._seal import BLANK
from dose_env.experiments.studies._settings import LABEL_COLUMNS, TaskLabels
from dose_env.policies import Policy
from dose_env.support import blaming


@dataclass(frozen=True)
class Chunk:
    """All that a worker needs, besides the policies. It reads and writes no file of the study."""

    name: str
    labels: TaskLabels
    arguments: str  # the task, as JSON
    policy: str
    seed: int
    trials: range
    version: str
    exact_regret: bool


def chunks_of(folder: Folder, policies: Container[str]) -> Iterator[Chunk]:
    """All the chunks of the policies with these labels."""
    study = folder.study
    for task, labels in enumerate(study.tasks):
        arguments = json.dumps(study.arguments(labels))
        for position, policy in enumerate(study.policies):
            for piece in folder.chunks(task, position) if policy in policies else ():
                yield Chunk(
                    name=piece.name,
                    labels=labels,
                    arguments=arguments,
                    policy=policy,
                    seed=study.trial_seed,
                    trials=piece.trials,
                    version=dose_env.__version__,
                    exact_regret=study.exact_regret,
                )


def run_chunk(policies: Mapping[str, Policy], chunk: Chunk) -> dict[str, bytes]:
    """The contents of the chunk's file in each table, still to be sealed."""
    if chunk.version != dose_env.__version__:
        raise ValueError(f"a worker has dose-env {dose_env.__version__}, not {chunk.version}")
    log, regrets = _CohortLog(), RegretLog()
    watchers = [log, regrets] if chunk.exact_regret else [log]
    with blaming(str(chunk.labels)):
        task, policy = _task(chunk.arguments), policies[chunk.policy]
        trials = simulate(task, chunk.policy, policy, chunk.seed, chunk.trials, watchers=watchers)
    results: dict[str, Any] = result_columns(trials, chunk.seed, chunk.trials)
    results["stop_reason"] = _categories(
        results["stop_reason"], *stop_reasons(task.design.protocol)
    )
    if chunk.exact_regret:
        results["exact_regret"] = regrets.totals()
        log.steps["exact_regret"] = regrets.steps
    cohorts = log.columns(trials, chunk.trials.start)
    return {"cohorts": _as_parquet(chunk, cohorts), "trials": _as_parquet(chunk, results)}


@lru_cache(maxsize=4)
def _task(arguments: str) -> Task:
    return Task(**json.loads(arguments))


class _CohortLog(Watcher):
    """Notes what each step of a batch of trials did."""

    def __init__(self) -> None:
        self.steps: dict[str, list[np.ndarray]] = defaultdict(list)

    def before(self, trials: Trials) -> None:
        batch = trials.batch
        self._note(admissible_low=batch.low, admissible_high=batch.high, request=trials.requests)

    def after(self, trials: Trials) -> None:
        cohorts = trials.cohorts
        self._note(
            dose=cohorts["dose"],
            patients=cohorts["patients"],
            dlts=cohorts["dlts"],
            overruled=cohorts["overruled"],
            infeasible=cohorts["infeasible"],
            mtd_alpha_quantile=trials.batch.beliefs.quantile,
        )

    def columns(self, trials: Trials, first_trial: int) -> dict[str, Any]:
        """A row for each cohort that was treated, trial by trial."""
        grids = {name: np.transpose(steps) for name, steps in self.steps.items()}
        treated = grids["patients"] > 0
        lanes, steps = np.nonzero(treated)
        columns = {name: grid[treated] for name, grid in grids.items()}
        responses, counts = trials.batch.responses, trials.batch.statuses["n"]
        seen = responses[np.arange(responses.shape[1]) < counts[:, None]]
        ends = np.append(0, columns["patients"].cumsum()).astype(np.int32)
        lists = pa.ListArray.from_arrays(ends, seen)
        return {"trial": first_trial + lanes, "cohort": steps + 1, **columns, "responses": lists}

    def _note(self, **values: np.ndarray) -> None:
        for name, value in values.items():
            self.steps[name].append(value.copy())


def _categories(codes: np.ndarray, *names: str) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(names))


def _as_parquet(chunk: Chunk, columns: dict[str, Any]) -> bytes:
    zeros = np.zeros(len(columns["trial"]), np.int32)
    labels = zip(LABEL_COLUMNS, (*chunk.labels, chunk.policy), strict=True)
    table = pa.table({name: _categories(zeros, label) for name, label in labels} | columns)
    sink = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata({"seal": BLANK}),
        sink,
        compression="zstd",
        use_dictionary=[*LABEL_COLUMNS, "stop_reason"],
        write_statistics=False,
        write_page_checksum=True,
    )
    return sink.getvalue().to_pybytes()
