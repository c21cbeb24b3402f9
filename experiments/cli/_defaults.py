"""Which policies a comparison takes when the user names none."""

from dose_env.engine import Design
from dose_env.models import OnePLD
from dose_env.policies import SLOW_TO_SOLVE, relative_work, why_unsolvable


def quick_policies(design: Design) -> list[str]:
    """The shipped policies, besides EWOC, that run thousands of trials in seconds."""
    solvable = why_unsolvable(design) is None
    if not isinstance(design.model, OnePLD):
        return ["random", "optimal"] if solvable else ["random"]
    if not solvable or relative_work(design) > SLOW_TO_SOLVE:
        return ["random", "mc-rollout"]
    return ["random", "mc-rollout", "exact-rollout", "optimal"]
