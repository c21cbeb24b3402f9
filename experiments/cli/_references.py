"""`dose-env references`."""

from pathlib import Path

import pandas as pd

from dose_env.engine import IDS, Reference, check_id, reference_of
from dose_env.experiments.cli._output import JsonFlag, print_json, print_table
from dose_env.experiments.evaluation import (
    METRICS,
    figure,
    local_pool,
    measure_reference,
    reference_table,
    write_reference,
)

_COUNTS = "npd", "npo", "rae"


def references(
    env: list[str] | None = None,
    *,
    measure: bool = False,
    out: Path | None = None,
    workers: int = 1,
    as_json: JsonFlag = False,
) -> None:
    """Show the shipped losses of random doses, EWOC and the optimum on each id.

    Example: `dose-env references DoseFinding-Noisy-v0`

    Parameters
    ----------
    env
        Registered ids. By default, all.
    measure
        Solve and simulate them again, which takes minutes, instead of reading them.
    out
        With --measure, a folder for a JSON file of each id.
    workers
        With --measure, the processes that share the work. Results do not depend on it.
    """
    if not measure and (out is not None or workers != 1):
        raise ValueError("--out and --workers go with --measure")
    chosen, found = [check_id(name) for name in env or IDS], []
    with local_pool(workers) as pool:
        for env_id in chosen:
            found.append(measure_reference(env_id, pool) if measure else reference_of(env_id))
            if out is not None:
                write_reference(found[-1], out)
            if not as_json:
                _print(found[-1])
    if as_json:
        print_json([reference.to_json() for reference in found])


def _print(reference: Reference) -> None:
    table, labels = reference_table(reference), [METRICS[name].short for name in _COUNTS]
    print(f"{reference.env}: {table['trials'].min():,} trials, seed {reference.seed}\n")
    rows = [[str(name), *_cells(row)] for name, row in table.iterrows()]
    print_table(["Policy", "Loss (MCSE)", "By table", *labels], rows)
    if reference.front:
        print(f"\nThe front, on {reference.front[0].trials:,} trials\n")
        rows = [
            [", ".join(f"{w:.3g}" for w in point.weights), *_cells(pd.Series(dict(point)))]
            for point in reference.front
        ]
        print_table(["Weights", "Loss (MCSE)", "By table", *labels], rows)
    if reference.constrained is not None:
        print(f"\nThe limit is {reference.constrained.cost_limit:g} DLTs a trial, on average.")
    if (lost := table["unreachable"].max()) > 0:
        print(f"\nOf each loss, {lost:.4f} is out of the protocol's reach.")
    print(f"\nFrom: {reference.command}\n")


def _cells(row: pd.Series) -> list[str]:
    return [
        f"{row['loss']:.4f} ({row['loss_mcse']:.5f})",
        figure(row["value"], ".4f"),
        *(
            figure(METRICS[name].factor * row[name], f".{METRICS[name].decimals}f")
            for name in _COUNTS
        ),
    ]
