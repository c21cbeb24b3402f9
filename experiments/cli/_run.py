"""`dose-env run`."""

import sys
from pathlib import Path

from dose_env.experiments.cli._levels import print_levels
from dose_env.experiments.cli._output import JsonFlag, print_json, say
from dose_env.experiments.cli._summary import print_legend, print_summary
from dose_env.experiments.evaluation import level_table
from dose_env.experiments.studies import MANIFEST, carry_out, level_tallies

_GO_ON = "Finished work is kept, and the same command goes on from there"


def run(
    study: Path,
    *,
    out: Path,
    workers: int = 1,
    scheduler: str | None = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a study file into a folder, computing only what the folder lacks.

    The same command goes on after a stop, restores damaged files, and adds the trials, policies
    and tasks that the file has gained.

    Example: `dose-env run examples/rollout.toml --out runs/rollout --workers 2`

    Parameters
    ----------
    study
        A TOML file: a grid of models, scenarios, protocols, weights and policies.
    out
        A new or empty folder, or one that holds all or part of this study.
    workers
        The local processes that share the work. Results do not depend on it.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    """
    try:
        outcome = carry_out(study, out, workers, scheduler, _tell)
    except KeyboardInterrupt:
        _tell(f"interrupted. {_GO_ON}")
        raise
    except OSError as error:
        if (out / MANIFEST).exists():
            raise OSError(f"{str(error).rstrip('.')}. {_GO_ON}") from error
        raise

    folder, summary = outcome.folder, outcome.summary
    settings = folder.study
    if as_json:
        rows = summary.reset_index().to_dict("records")
        print_json({"folder": str(out), "study": settings.to_json(), "summary": rows})
        return
    for task, (labels, rows_of_task) in enumerate(summary.groupby(level=[0, 1, 2, 3], sort=False)):
        say(", ".join(map(str, labels)))
        print()
        print_summary(rows_of_task.droplevel([0, 1, 2, 3]), settings.cost_limit)
        cells = {label: (task, policy) for policy, label in enumerate(settings.policies)}
        if tallies := level_tallies(folder, cells):
            print_levels(level_table(tallies))
        print()
    print_legend(summary)
    print()
    say(f"{settings.trials:,} paired trials of each, seed {settings.seed}. Saved in {out}")
    total = settings.cells * settings.trials
    if folder.read_only:
        print(f"Nothing was run: these are the results that {folder.maker} stored")
    elif outcome.new_trials < total:
        print(f"{outcome.new_trials:,} of all {total:,} trials were new, and the rest were kept")


def _tell(news: str) -> None:
    print(f"dose-env: {news}", file=sys.stderr)
