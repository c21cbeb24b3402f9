"""`dose-env leaderboard`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from dose_env.experiments.cli._output import JsonFlag, print_json
from dose_env.experiments.evaluation import policy_label
from dose_env.experiments.leaderboard import SUITE_2, Suite, run_suite
from dose_env.support import check_count


def leaderboard(
    policy: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    *,
    label: str | None = None,
    steps: int | None = None,
    only: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    out: Path | None = None,
    workers: int = 1,
    as_json: JsonFlag = False,
) -> None:
    """Add your policies to the leaderboard of suite 2, beside the baselines.

    Example: `dose-env leaderboard runs/mine --label "My agent" --out board`

    Parameters
    ----------
    policy
        Folders of saved agents, module:name for your own, names of policies, or JSON settings.
        With none, the baselines are measured again, which takes some minutes.
    label
        The name of the row. Several policies under one label are one agent's training seeds.
    steps
        The environment steps that your policy trained for. A saved agent knows its own.
    only
        The tables to run: ids; the sections tracks, open and held-out; or protocols, curves and
        heavy-tails.
    out
        The leaderboard's folder, if not docs.
    workers
        The processes that share the work. Results do not depend on it.
    """
    if not policy and (label, steps) != (None, None):
        raise ValueError("--label and --steps describe a policy, and none is given")
    if steps is not None:
        check_count("--steps", steps, most=10**15)
    fill_board(SUITE_2, policy, label, out, as_json, steps=steps, only=only or [], workers=workers)


def fill_board(
    suite: Suite,
    names: list[str] | None,
    label: str | None,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    folder, names = out or Path("docs"), names or []
    policies = {policy_label(name): [name] for name in names} if label is None else {label: names}
    measured = run_suite(suite, folder, policies, report=partial(print, file=sys.stderr), **options)
    if as_json:
        print_json(measured.to_json())
    else:
        print(f"Wrote {suite.page_in(folder)}")
