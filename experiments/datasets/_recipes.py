"""What fixes a data set, its name, and the standard sets."""

import re
from typing import Annotated

from pydantic import Field

from dose_env.engine import check_id
from dose_env.experiments.evaluation import policy_label
from dose_env.support import Count, Integer, Number, Settings


class Recipe(Settings):
    """The arguments of `collect`, with the policy as on the command line."""

    env: str
    policy: str
    trials: Count
    seed: Annotated[Integer, Field(ge=0)] = 0
    explore: Annotated[Number, Field(ge=0, le=1)] = 0.0

    @property
    def name(self) -> str:
        """Minari's id for it, such as `dose-env/noisy/ewoc-explore10-1000-v0`."""
        task = check_id(self.env).removeprefix("DoseFinding-").removesuffix("v0") or "default"
        words = [policy_label(self.policy)]
        words += [f"explore{100 * self.explore:g}"] if self.explore else []
        words += [str(self.trials), f"seed{self.seed}"] if self.seed else [str(self.trials)]
        return f"dose-env/{_slug(task)}/{_slug(' '.join(words))}-v0"


def _slug(text: str) -> str:
    return "-".join(re.findall(r"[a-z0-9_]+", text.lower().replace(".", "_")))


_LOGGERS = [
    ("DoseFinding-Noisy-v0", "ewoc", 0.1),
    ("DoseFinding-Noisy-v0", "optimal", 0.0),
    ("DoseFinding-Binary-v0", "boin", 0.1),
    ("DoseFinding-Binary-v0", "optimal", 0.0),
]


def standard_recipes() -> list[Recipe]:
    return [
        Recipe(env=env, policy=policy, trials=trials, explore=explore)
        for env, policy, explore in _LOGGERS
        for trials in (100, 1_000, 10_000)
    ]
