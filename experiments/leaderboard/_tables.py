"""What a suite is made of: tables of policies, each on its own tasks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dose_env.experiments.evaluation import PolicyLike

SEED = 0


@dataclass(frozen=True)
class Entry:
    """A row to be: a policy, with the trials and the model that it has in place of its table's.

    Attributes:
        others: Agents that differ from `policy` only in their training seed.
        steps: How long it trained, if it is no saved agent, which knows that itself.
    """

    policy: PolicyLike
    trials: int | None = None
    model: str | None = None
    others: tuple[PolicyLike, ...] = ()
    steps: int | None = None


@dataclass(frozen=True)
class Table:
    """Policies on the same patients. With several tasks, a trial's loss is its mean over them.

    Attributes:
        entries: By label. The first is EWOC, from which differences are taken.
        exact: Whether each row has its exact regret.
        cost_limit: The limit on a trial's mean DLTs, if there is one.
        observation: If given, an added policy must be a network that sees this and nothing else.
    """

    section: str
    title: str
    tasks: Mapping[str, Mapping[str, Any]]
    trials: int
    entries: Mapping[str, Entry] = field(repr=False)
    about: str = ""
    exact: bool = False
    cost_limit: float | None = None
    observation: str | None = None


def seeds_of(agent: str) -> list[str]:
    """The shipped agents that differ from `agent` only in their training seed, and it first."""
    return [agent, f"{agent}-seed1", f"{agent}-seed2"]


def named(*names: str) -> dict[str, Entry]:
    return {name: Entry(name) for name in names}
