"""`dose-env benchmark`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from dose_env.engine import DEFAULT_ID, IDS, Task, check_id
from dose_env.experiments.cli._defaults import quick_policies
from dose_env.experiments.cli._leaderboard import fill_board
from dose_env.experiments.cli._levels import print_levels
from dose_env.experiments.cli._output import JsonFlag, print_json, say
from dose_env.experiments.cli._summary import print_legend, print_summary
from dose_env.experiments.cli._task_flags import TaskFlags
from dose_env.experiments.evaluation import evaluate, policy_label
from dose_env.experiments.leaderboard import SUITE_1
from dose_env.policies import BayesOptimal, ConstrainedOptimal, MonteCarloRollout

_ROOM = 400


def benchmark(
    policy: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    paths: int | None = None,
    exact_regret: bool = False,
    suite: bool = False,
    only: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    label: str | None = None,
    out: Path | None = None,
    as_json: JsonFlag = False,
    flags: TaskFlags = TaskFlags(),  # noqa: B008
) -> None:
    """Compare policies with EWOC on the same patients.

    Example: `dose-env benchmark mc-rollout my_module:my_policy --scenario linear --max-step 7`

    Parameters
    ----------
    policy
        Names of policies, JSON such as '{"name": "crm", "link": "power"}', folders of saved
        agents, or module:name for your own. EWOC is always included.
        By default, the shipped policies that run quickly on the task.
    trials
        The trials that each policy runs, if not 2000.
    seed
        Fixes the truths and the patients. By default 0.
    workers
        The processes that share the work. Results do not depend on it.
    paths
        The simulated paths for each candidate of mc-rollout, if not 1000.
    exact_regret
        Measure what each decision loses against the optimum's. The task must have a known one.
    suite
        Run suite 1 and write its leaderboard. Given policies, add just their rows. For suite 2,
        see `dose-env leaderboard`.
    only
        With --suite, the tables to run: registered ids, or the sections ids, curves and classical.
    label
        With --suite and one policy, the name of its row.
    out
        With --suite, the leaderboard's folder, if not docs.
    """
    if suite:
        if flags.words() or (trials, seed, paths) != (None, None, None):
            raise ValueError(
                "the suite fixes its tasks, trials, seed and paths. Choose tables with --only"
            )
        if exact_regret:
            raise ValueError("the suite fixes what it measures: leave out --exact-regret")
        if label is not None and len(policy or []) != 1:
            raise ValueError("--label names the row of one policy")
        fill_board(SUITE_1, policy, label, out, as_json, only=only or [], workers=workers)
        return
    if (only, label, out) != (None, None, None):
        raise ValueError("--only, --label and --out go with --suite")

    trials, seed = 2000 if trials is None else trials, seed or 0
    arguments = flags.arguments()
    task = Task(**arguments)
    limit, names = IDS[check_id(flags.env)].get("cost_limit"), policy or quick_policies(task.design)
    if limit is not None and not policy:
        names = [ConstrainedOptimal.name if name == BayesOptimal.name else name for name in names]
    policies: dict[str, Any] = {policy_label(name): name for name in ["ewoc", *names]}
    if paths is not None:
        if "mc-rollout" not in policies:
            raise ValueError("--paths is a setting of mc-rollout, which is not among the policies")
        policies["mc-rollout"] = MonteCarloRollout(paths=paths)

    results = evaluate(
        policies,
        trials=trials,
        seed=seed,
        workers=workers,
        env=flags.env,
        exact_regret=exact_regret,
        **arguments,
    )
    summary, has_levels = results.summary(), task.design.protocol.dose_levels is not None
    if as_json:
        rows = summary.reset_index().to_dict("records")
        report = {"task": task.to_json(), "trials": trials, "seed": seed, "summary": rows}
        if has_levels:
            report["levels"] = results.by_level().reset_index().to_dict("records")
        print_json(report)
    else:
        changed = shlex.join(replace(flags, env=DEFAULT_ID).words())
        say(f"{trials:,} paired trials, seed {seed}: {flags.env} {_in_short(changed)}")
        print()
        print_summary(summary, limit)
        if has_levels:
            print_levels(results.by_level())
        print()
        print_legend(summary)


def _in_short(text: str) -> str:
    """A table of curves would fill the screen. `--json` has it whole."""
    return text if len(text) <= _ROOM else f"{text[:_ROOM]}…"
