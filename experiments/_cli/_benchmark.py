"""`dose-env benchmark`."""

import json
from typing import Annotated, Any

from cyclopts import Parameter

from dose_env._task import Task
from dose_env.experiments._cli._output import JsonFlag, print_json
from dose_env.experiments._cli._summary import print_summary
from dose_env.experiments._cli._task_flags import TaskFlags
from dose_env.experiments._defaults import quick_policies
from dose_env.experiments._evaluate import evaluate
from dose_env.policies import MonteCarloRollout


def benchmark(
    policy: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    *,
    trials: int = 2000,
    seed: int = 0,
    workers: int = 1,
    paths: int | None = None,
    as_json: JsonFlag = False,
    flags: TaskFlags = TaskFlags(),  # noqa: B008
) -> None:
    """Compare policies with EWOC on the same patients.

    Example: `dose-env benchmark mc-rollout my_module:my_policy --scenario linear --max-step 7`

    Parameters
    ----------
    policy
        Names of policies, or module:name for your own. EWOC is always included. By default, the
        shipped policies that run quickly on the task.
    trials
        The trials that each policy runs.
    seed
        Fixes the truths and the patients.
    workers
        The processes that share the work. Results do not depend on it.
    paths
        The simulated paths for each candidate of mc-rollout, if not 1000.
    """
    arguments = flags.arguments()
    task = Task(**arguments)
    policies: dict[str, Any] = {
        name: name for name in ["ewoc", *(policy or quick_policies(task.design))]
    }
    if paths is not None:
        if "mc-rollout" not in policies:
            raise ValueError("--paths is a setting of mc-rollout, which is not among the policies")
        policies["mc-rollout"] = MonteCarloRollout(paths=paths)

    summary = evaluate(policies, trials=trials, seed=seed, workers=workers, **arguments).summary()
    if as_json:
        rows = summary.reset_index().to_dict("records")
        print_json({"task": task.to_json(), "trials": trials, "seed": seed, "summary": rows})
    else:
        print(f"{trials:,} paired trials, seed {seed}: {_describe(arguments)}\n")
        print_summary(summary)


def _describe(arguments: dict[str, Any]) -> str:
    settings = {**arguments, **arguments["protocol"]}
    del settings["protocol"]
    return ", ".join(
        f"{name} {value if isinstance(value, str) else json.dumps(value)}"
        for name, value in settings.items()
    )
