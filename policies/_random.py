"""The baseline that any policy should beat."""

from typing import ClassVar

import numpy as np

from dose_env.engine import Status, TrialBatch, policy_key
from dose_env.policies._base import NamedPolicy
from dose_env.support import Floats, Records, kernel, uniform
from dose_env.trial import Rules


class Random(NamedPolicy):
    """A dose drawn uniformly from the admissible ones."""

    name: ClassVar[str] = "random"

    def decide(self, batch: TrialBatch) -> Floats:
        return _draw_doses(batch.design.rules, batch.statuses)


@kernel
def _draw_doses(packed: Records[Rules], statuses: Records[Status]) -> Floats:
    levels, doses = packed[0].levels[: packed[0].level_count], np.empty(len(statuses))
    for lane, status in enumerate(statuses):
        share = uniform(policy_key(status), 0)
        if len(levels) and status.low < status.high:
            admissible = levels[(status.low <= levels) & (levels <= status.high)]
            doses[lane] = admissible[int(share * len(admissible))]
        else:
            doses[lane] = status.low + share * (status.high - status.low)
    return doses
