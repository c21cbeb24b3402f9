"""The baseline that any policy should beat."""

from typing import ClassVar

import numpy as np

from dose_env._jit import kernel
from dose_env._states import States, policy_key
from dose_env._streams import uniform
from dose_env._types import Floats, Records
from dose_env.policies._base import NamedPolicy


class Random(NamedPolicy):
    """A dose drawn uniformly from the admissible ones."""

    name: ClassVar[str] = "random"

    def _decide(self, states: States) -> Floats:
        return _draw_doses(states.design.rules, states.records)


@kernel
def _draw_doses(packed: Records, states: Records) -> Floats:
    levels, doses = packed[0].levels[: packed[0].level_count], np.empty(len(states))
    for lane, state in enumerate(states):
        share = uniform(policy_key(state), 0)
        if len(levels) and state.low < state.high:
            admissible = levels[(state.low <= levels) & (levels <= state.high)]
            doses[lane] = admissible[int(share * len(admissible))]
        else:
            doses[lane] = state.low + share * (state.high - state.low)
    return doses
