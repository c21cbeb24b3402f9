"""Which policies a comparison takes when the user names none."""

from dose_env._task import Design
from dose_env.models import OnePLD


def quick_policies(design: Design) -> list[str]:
    """The shipped policies, besides EWOC, that run thousands of trials in seconds."""
    return ["random", "mc-rollout"] if isinstance(design.model, OnePLD) else ["random"]
