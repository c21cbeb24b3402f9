"""What is known of each id, as shipped in `references/`. `dose-env references` makes the files."""

from functools import cache
from pathlib import Path
from typing import Any, Final, Literal

from dose_env.engine._ids import IDS, task_of
from dose_env.engine._task import Task
from dose_env.support import Count, Integer, Number, Settings, read_versioned

VERSION: Final = 1
_FOLDER = Path(__file__).with_name("references")

#: The id whose reference holds a Pareto front.
FRONT_ID = "DoseFinding-MultiObjective-v0"


class ReferenceRow(Settings):
    """A policy's simulated means. Those that need a true MTD are `None` where there is none."""

    trials: Count
    loss: Number
    loss_mcse: Number
    npd: Number
    npo: Number | None
    rae: Number | None
    unreachable: Number | None


class FrontPoint(ReferenceRow):
    """The optimum for some weights. `value` is its loss by its table."""

    weights: tuple[Number, Number, Number]
    value: Number


class ConstrainedAnswer(Settings):
    """The best that can be done with at most `cost_limit` DLTs a trial, on average.

    Attributes:
        least_loss: The greatest of value(λ) − λ × `cost_limit` over the multipliers λ tried.
        bold, careful: Multipliers whose optima lie either side of the limit. If the plain optimum
            keeps it, both are zero.
        bold_share: The share of trials that follow the first, for a mean at the limit.
    """

    cost_limit: Number
    least_loss: Number
    bold: Number
    careful: Number
    bold_share: Number


class Reference(Settings):
    """`optimal_loss` is the optimum's by its table, and `command` makes all of this again."""

    version: Literal[1] = VERSION
    env: str
    command: str
    task: dict[str, Any]
    seed: Integer
    policies: dict[str, ReferenceRow]
    optimal_loss: Number | None = None
    constrained: ConstrainedAnswer | None = None
    front: tuple[FrontPoint, ...] = ()


@cache
def reference_of(env_id: str) -> Reference:
    path = _FOLDER / f"{env_id}.json"
    if not path.exists():
        raise ValueError(f"no reference losses ship for {env_id}")
    return Reference(**read_versioned(path, VERSION))


def is_task_of(env_id: str, task: Task) -> bool:
    """Whether `task` is the id's own, unchanged."""
    own = Task(**task_of(env_id))
    return (task.design, task.scenario) == (own.design, own.scenario)


def shipped_answer(task: Task, cost_limit: float) -> ConstrainedAnswer | None:
    """The constrained answer, if an id has this task and this limit."""
    for env_id, arguments in IDS.items():
        if arguments.get("cost_limit") == cost_limit and is_task_of(env_id, task):
            return reference_of(env_id).constrained
    return None
