"""Running the suite, or adding policies to its leaderboard."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from dose_env.experiments.evaluation import PolicyLike, Pool, as_policy, local_pool
from dose_env.experiments.leaderboard._board import PAGE, Board, Scorer
from dose_env.experiments.leaderboard._page import page
from dose_env.experiments.leaderboard._tables import TABLES, Entry, Table
from dose_env.support import atomic_write, check_choice

MAX_LABEL = 200


def run_suite(
    folder: Path,
    policies: Mapping[str, PolicyLike],
    *,
    only: Sequence[str] = (),
    workers: int = 1,
    report: Callable[[str], None] = lambda line: None,
) -> Board:
    """Measure `policies`, or with none the suite's own, and update the leaderboard in `folder`.

    Each row is saved as soon as it is known, and every other row is kept. A table on which one of
    `policies` fails is reported and left without it. Returns the rows that were measured.

    Args:
        only: Names of tables or sections. By default, all.
    """
    tables = _select(only)
    Board.read(folder)  # refuses, before any work, a board that could not be added to
    added = {label: _entry(label, policy) for label, policy in policies.items()}
    with local_pool(workers) as pool:
        folder.mkdir(parents=True, exist_ok=True)
        return _measure(folder, tables, added, pool, report)


def _measure(
    folder: Path,
    tables: Mapping[str, Table],
    added: Mapping[str, Entry],
    pool: Pool,
    report: Callable[[str], None],
) -> Board:
    measured, failures = Board(tables={}), {}
    for key, table in tables.items():
        scorer = Scorer(table, pool)
        for label, entry in (added or table.entries).items():
            try:
                row = scorer.row(label, table.entries.get(label, entry))
            except ValueError as error:
                if not added:
                    raise
                failures[label] = error
                report(f"{key}: left out {label}: {error}")
                continue
            measured = measured.with_row(key, label, row)
            board = Board.read(folder).with_row(key, label, row)  # another run may have added some
            board.write(folder)
            with atomic_write(folder / PAGE) as file:
                file.write(page(board).encode())
            report(f"{key}: {label}: loss {row.loss[0]:.4f}")

    for label, failure in failures.items():
        if not any(label in rows for rows in measured.tables.values()):
            raise ValueError(f"{label} ran on no table: {failure}")
    return measured


def _select(only: Sequence[str]) -> dict[str, Table]:
    for name in only:
        check_choice("table", name, [*dict.fromkeys(t.section for t in TABLES.values()), *TABLES])
    return {key: t for key, t in TABLES.items() if not only or {key, t.section} & set(only)}


def _entry(label: str, policy: PolicyLike) -> Entry:
    if not (label.strip() and label.isprintable() and len(label) <= MAX_LABEL):
        raise ValueError(f"a label must be one line of at most {MAX_LABEL} characters: {label!r}")
    if label != policy and any(label in table.entries for table in TABLES.values()):
        raise ValueError(f"the label {label!r} belongs to one of the suite's own rows")
    return Entry(as_policy(policy))
