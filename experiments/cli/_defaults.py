"""Which policies a comparison takes when the user names none."""

from dose_env.engine import Design
from dose_env.models import OnePLD
from dose_env.policies import grid_for


def quick_policies(design: Design) -> list[str]:
    """The shipped policies, besides EWOC, that run thousands of trials in seconds."""
    if not isinstance(design.model, OnePLD):
        return ["random"]
    try:
        grid_for(design)
    except ValueError:  # too large to solve
        return ["random", "mc-rollout"]
    return ["random", "mc-rollout", "exact-rollout", "optimal"]
