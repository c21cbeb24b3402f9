"""Running a suite, or adding policies to its leaderboard."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from dose_env.experiments.evaluation import PolicyLike, as_policy, local_pool
from dose_env.experiments.leaderboard._board import Board
from dose_env.experiments.leaderboard._page2 import rank_of
from dose_env.experiments.leaderboard._scorer import Scorer
from dose_env.experiments.leaderboard._suites import SUITE_1, Suite
from dose_env.experiments.leaderboard._tables import Entry, Table
from dose_env.policies import observation_of
from dose_env.support import check_choice

MAX_LABEL, MAX_SEEDS = 200, 100


def run_suite(
    suite: Suite,
    folder: Path,
    policies: Mapping[str, Sequence[PolicyLike]],
    *,
    steps: int | None = None,
    only: Sequence[str] = (),
    workers: int = 1,
    report: Callable[[str], None] = lambda line: None,
) -> Board:
    """Measure `policies`, or with none the suite's own, and update the leaderboard in `folder`.

    Each row is saved as soon as it is known, and every other row is kept. A table on which one of
    `policies` fails is reported and left without it. Returns the rows that were measured.

    Args:
        policies: For each label, a policy for each of its training seeds.
        steps: How long they trained, if they are no saved agents.
        only: Names of tables or sections. By default, all.
    """
    tables, detailed = _select(suite, only), suite is not SUITE_1
    suite.read(folder)  # refuses, before any work, a board that could not be added to
    added = {label: _entry(suite, label, seeds, steps) for label, seeds in policies.items()}
    measured, failures = suite.blank, {}
    with local_pool(workers) as pool:
        folder.mkdir(parents=True, exist_ok=True)
        for key, table in tables.items():
            scorer = Scorer(table, pool, detailed=detailed)
            for label, entry in (added or table.entries).items():
                try:
                    row = scorer.row(label, table.entries.get(label) or _admitted(entry, table))
                except ValueError as error:
                    if not added:
                        raise
                    failures[label] = error
                    report(f"{key}: left out {label}: {error}")
                    continue
                measured = measured.with_row(key, label, row)
                rows = suite.add(folder, key, label, row).tables[key]
                rank = rank_of(row, rows)
                place = f", rank {rank} of {len(rows)}" if rank else ", over the limit"
                report(f"{key}: {label}: loss {row.loss[0]:.4f}{place if detailed else ''}")

    for label, failure in failures.items():
        if not any(label in rows for rows in measured.tables.values()):
            raise ValueError(f"{label} ran on no table: {failure}")
    return measured


def _select(suite: Suite, only: Sequence[str]) -> dict[str, Table]:
    tables = suite.tables
    for name in only:
        check_choice("table", name, [*dict.fromkeys(t.section for t in tables.values()), *tables])
    return {key: t for key, t in tables.items() if not only or {key, t.section} & set(only)}


def _entry(suite: Suite, label: str, seeds: Sequence[PolicyLike], steps: int | None) -> Entry:
    if not (label.strip() and label.isprintable() and len(label) <= MAX_LABEL):
        raise ValueError(f"a label must be one line of at most {MAX_LABEL} characters: {label!r}")
    if list(seeds) != [label] and any(label in table.entries for table in suite.tables.values()):
        raise ValueError(f"the label {label!r} belongs to one of the suite's own rows")
    if len(seeds) > MAX_SEEDS or len(set(map(str, seeds))) < len(seeds):
        raise ValueError(f"the seeds of {label!r} must differ, and be at most {MAX_SEEDS}")
    first, *others = map(as_policy, seeds)
    return Entry(first, others=tuple(others), steps=steps)


def _admitted(entry: Entry, table: Table) -> Entry:
    for policy in entry.policy, *entry.others:
        if table.observation and observation_of(as_policy(policy)) != table.observation:
            raise ValueError(
                f"this table is for networks that see only the {table.observation} observation: "
                f"saved agents, or policies made by from_actor or from_sb3"
            )
    return entry
