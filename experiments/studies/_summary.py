"""A study's summary, in memory that does not grow with its trials.

`Results.summary` defines every figure. A long study is summarised in blocks, which are pooled.
"""

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from dose_env.experiments.evaluation import Results, Tally, interval_factor, with_early_stop
from dose_env.experiments.studies._folder import Folder
from dose_env.experiments.studies._settings import LABEL_COLUMNS, TaskLabels
from dose_env.support import Floats

BLOCK_ROWS = 100_000


def summarise(folder: Folder) -> pd.DataFrame:
    """A row for each task and policy."""
    tasks = enumerate(folder.study.tasks)
    return by_task({labels: _of_task(folder, task) for task, labels in tasks})


def by_task(summaries: dict[TaskLabels, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(summaries.values(), keys=list(map(tuple, summaries)), names=[*LABEL_COLUMNS])


def task_results(folder: Folder, task: int, within: range | None = None) -> Results:
    plan, cells = folder.plans[task], [(task, p) for p in range(len(folder.study.policies))]
    trials = folder.frame("trials", cells, within)
    return Results(trials, plan.baseline, plan.optimum, _yardsticks=plan.yardsticks)


def regret_tally(folder: Folder, task: int, policy: int) -> Tally:
    """One policy's exact regret by cohort, read a chunk at a time."""
    protocol = folder.study.task(folder.study.tasks[task]).design.protocol
    cell = [(task, policy)]

    def of_step(trials: range) -> Tally:
        rows = folder.rows("cohorts", cell, trials, ["trial", "cohort", "exact_regret"])
        results = folder.rows("trials", cell, trials, ["trial", "exact_regret"])
        totals = results["exact_regret"].to_numpy()
        lanes, cohorts = rows["trial"].to_numpy() - trials.start, rows["cohort"].to_numpy() - 1
        return Tally.of(protocol, totals, lanes, cohorts, rows["exact_regret"].to_numpy())

    return reduce(add, map(of_step, folder.steps(task)))


def _of_task(folder: Folder, task: int) -> pd.DataFrame:
    def blocks() -> Iterator[Results]:
        rows = folder.plans[task].chunk_size * len(folder.study.policies)
        for trials in folder.steps(task, chunks=max(BLOCK_ROWS // rows, 1)):
            yield task_results(folder, task, trials)

    parts = [block.summary() for block in blocks()]
    if len(parts) == 1:
        return parts[0]
    plan = folder.plans[task]
    summary = _pool(parts, plan.baseline)
    if plan.yardsticks is not None:
        summary = plan.yardsticks.judge(summary)
    names = [name for name in summary if str(name).endswith("_median")]
    medians = {
        (policy, name): _Median(np.array([part.loc[policy, name] for part in parts], float))
        for policy in summary.index
        for name in map(str, names)
    }
    for block in blocks():
        trials = with_early_stop(block.trials)
        groups = dict(list(trials.groupby("policy", observed=True)))
        for (policy, name), median in medians.items():
            median.add(groups[policy][name.removesuffix("_median")].to_numpy(float))
    for place, median in medians.items():
        summary.loc[place] = median.value()
    return summary


def _pool(parts: list[pd.DataFrame], baseline: str | None) -> pd.DataFrame:
    """The means, standard errors and intervals of all the blocks together."""
    blocks = {name: np.array([part[name] for part in parts], float) for name in map(str, parts[0])}
    counts = blocks["trials"]
    total = counts.sum(0)
    summary = parts[0].assign(trials=total.astype(int))

    def pooled(means: Floats, errors: Floats) -> tuple[Floats, Floats]:
        mean = (counts * means).sum(0) / total
        within = np.where(counts > 1, errors**2 * counts * (counts - 1), 0)
        scatter = (within + counts * (means - mean) ** 2).sum(0)
        return mean, np.sqrt(scatter / (total - 1) / total)

    for name in [name.removesuffix("_mcse") for name in blocks if name.endswith("_mcse")]:
        columns = f"{name}_mean", f"{name}_mcse"
        summary[columns[0]], summary[columns[1]] = pooled(*(blocks[each] for each in columns))
    paired = {}
    for name in blocks.keys() & {"loss_diff", "regret", "exact_regret"}:
        errors = (blocks[f"{name}_high"] - blocks[name]) / interval_factor(counts)
        paired[name] = pooled(blocks[name], errors)
    if "regret" in paired and baseline is not None:
        paired["gap_closed"] = _gap_closed(**paired, ewoc=list(summary.index).index(baseline))
    for name, (mean, error) in paired.items():
        reach = interval_factor(total) * error
        summary[[name, f"{name}_low", f"{name}_high"]] = np.transpose(
            [mean, mean - reach, mean + reach]
        )
    return summary


def _gap_closed(
    loss_diff: tuple[Floats, Floats], regret: tuple[Floats, Floats], ewoc: int
) -> tuple[Floats, Floats]:
    """A ratio of means does not pool. The delta method gives it from three errors that do."""
    gap, gap_error = regret[0][ewoc] or np.nan, regret[1][ewoc]
    share = 0.0 - loss_diff[0] / gap
    variance = (1 - share) * (loss_diff[1] ** 2 - share * gap_error**2) + share * regret[1] ** 2
    return share, np.sqrt(variance.clip(0)) / abs(gap)


class _Median:
    """An exact median. It lies among the blocks' medians, so only values there are kept apart."""

    def __init__(self, block_medians: Floats) -> None:
        self._low, self._high = block_medians.min(), block_medians.max()
        self._counts = pd.Series(dtype=float)

    def add(self, values: Floats) -> None:
        nearest_below = values[values < self._low].max(initial=-np.inf)
        nearest_above = values[values > self._high].min(initial=np.inf)
        counts = pd.Series(values.clip(nearest_below, nearest_above)).value_counts()
        self._counts = self._counts.add(counts, fill_value=0)

    def value(self) -> float:
        if self._counts.empty:
            return np.nan
        ranks = self._counts.sort_index().cumsum()
        middle = ranks.iloc[-1] / 2
        return (ranks.index[ranks >= middle][0] + ranks.index[ranks > middle][0]) / 2
