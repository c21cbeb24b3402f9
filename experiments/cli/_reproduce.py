"""`dose-env reproduce`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from dose_env.experiments.cli._output import JsonFlag, print_json, print_table, say
from dose_env.experiments.evaluation import METRICS, check_workers
from dose_env.experiments.paper import (
    AGT_PATHS,
    CRITICAL_Z,
    EWOC_DECIMALS,
    REPLICATIONS,
    ROLLOUT_DECIMALS,
    ROLLOUT_TRIALS,
    agt_table,
    ewoc_table,
    published_table,
    rollout_table,
)
from dose_env.support import as_seed, check_choice, check_count

MAX_TRIALS = 1_000_000

_METRICS_ACROSS = 4
_HEADINGS = {
    **{
        name if metric.factor == 1 else f"{name}_percent": metric.short
        for name, metric in METRICS.items()
    },
    "last_dose": "Last dose",
    "depleted": "AGT < 5",
    "terminal_quantile": "Final 5% quantile",
    "bound_exceeded": "Bound exceeded",
    "first_at_100": "First cohort at 100",
}


def reproduce(
    table: Literal["ewoc", "rollout", "agt"],
    *,
    model: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    as_json: JsonFlag = False,
) -> None:
    """Run one of the paper's experiments, and print our figures beside the published ones.

    Example: `dose-env reproduce ewoc --model 1pld 3pnd`

    Parameters
    ----------
    table
        ewoc is five models on seven curves, on the paper's own patients. rollout is EWOC against
        the planners under 1PLD. agt is the O6-benzylguanine case.
    model
        For ewoc and agt, only these models.
    trials
        For rollout and agt, the trials in each row, if not 1000 and 200.
    seed
        Fixes whatever the paper's own seeds do not.
    workers
        The processes that share the work, if not one for each core. Results do not depend on it.
    """
    from joblib import cpu_count

    known = published_table("agt")["model"].tolist()
    models = [check_choice("model", name.lower(), known) for name in model or known]
    if table == "rollout" and model:
        raise ValueError("the rollout table is for 1pld alone, so it takes no --model")
    if table == "ewoc" and trials is not None:
        raise ValueError(f"the ewoc table takes no --trials: the paper has {REPLICATIONS} a row")
    usual = {"ewoc": REPLICATIONS, "rollout": ROLLOUT_TRIALS, "agt": AGT_PATHS}[table]
    trials = check_count("trials", usual if trials is None else trials, 2, MAX_TRIALS)
    workers = check_workers(cpu_count() if workers is None else workers)

    if table == "ewoc":
        rows = ewoc_table(models, as_seed(seed), workers)
    elif table == "rollout":
        rows = rollout_table(trials, as_seed(seed), workers)
    else:
        rows = agt_table(models, trials, as_seed(seed), workers)

    if as_json:
        print_json({"table": table, "trials": trials, "seed": seed, "rows": rows})
    elif table == "agt":
        _print_paths(rows, trials)
    else:
        _print_means(rows, trials, medians=table == "ewoc")


def _print_means(rows: list[dict[str, Any]], trials: int, *, medians: bool) -> None:
    decimals = list((EWOC_DECIMALS if medians else ROLLOUT_DECIMALS).items())
    patients = "the paper's own patients" if medians else "other patients than the paper's"
    figures = "Mean (MCSE) median" if medians else "Mean (MCSE)"
    say(f"{figures} of {trials:,} trials a row, on {patients}")
    print()
    for first in range(0, len(decimals), _METRICS_ACROSS):
        shown = dict(decimals[first : first + _METRICS_ACROSS])
        lines = [
            [_name(row) if side == "ours" else "", side]
            + [_mean(row["cells"][metric], side, shown[metric], medians) for metric in shown]
            for row in rows
            for side in (["ours", "paper"] if _is_published(row) else ["ours"])
        ]
        keys = "Curve, model" if medians else "Cap, weights, policy"
        print_table([keys, "", *(f"{_HEADINGS[metric]}  " for metric in shown)], lines, 2)
        print()
    marks = [
        cell["outside"] for row in filter(_is_published, rows) for cell in row["cells"].values()
    ]
    print(f"* {sum(marks)} of {len(marks)} means differ by over {CRITICAL_Z} standard errors.")
    if not medians:
        say("Chance alone marks one in twenty, often in runs, since the rows share patients.")


def _is_published(row: Mapping[str, Any]) -> bool:
    return not math.isnan(row["cells"]["npd"]["paper"]["mean"])


def _print_paths(rows: list[dict[str, Any]], paths: int) -> None:
    def figure(value: float) -> str:
        return "never" if math.isinf(value) else f"{value:.4g}"

    lines = []
    for row in rows:
        cells = row["cells"].values()
        spreads = [[figure(value) for value in cell["ours"].values()] for cell in cells]
        lines.append([row["model"], "ours", *("{} [{}, {}]  ".format(*each) for each in spreads)])
        lines.append(["", "paper", *(figure(cell["paper"]) + _mark(cell) for cell in cells)])
    say(f"Median [central 95%] of {paths:,} paths, against the paper's one. Doses in mg/m²")
    print()
    print_table(["Model", "", *(f"{_HEADINGS[name]}  " for name in rows[0]["cells"])], lines, 2)
    outside = [cell["outside"] for row in rows for cell in row["cells"].values()]
    print(f"\n* {sum(outside)} of the paper's {len(outside)} figures lie outside our range.")


def _name(row: Mapping[str, Any]) -> str:
    keys = [str(value) for key, value in row.items() if key not in ("cells", "paths")]
    return ", ".join(key.removesuffix(".0") for key in keys) + (
        f" B={row['paths']}" if row.get("paths") else ""
    )


def _mean(cell: Mapping[str, Any], side: str, decimals: int, median: bool) -> str:
    mean, error, middle = (f"{cell[side][p]:z.{decimals}f}" for p in ("mean", "mcse", "median"))
    figures = f"{mean} ({error}) {middle:>6}" if median else f"{mean} ({error})"
    return figures + (_mark(cell) if side == "ours" else "  ")


def _mark(cell: Mapping[str, Any]) -> str:
    return " *" if cell["outside"] else "  "
