"""The belief states of a batch of trials: all that a policy may know, and no truth."""

import numpy as np

from dose_env._jit import inlined
from dose_env._rules import dose_options, is_over
from dose_env._streams import POLICY, subkey
from dose_env._task import Design
from dose_env._types import Floats, Record, Records
from dose_env.models._batch import BeliefBatch

STATE = np.dtype(
    [
        ("n", "i8"),
        ("dlts", "i8"),
        ("last_dose", "f8"),
        ("low", "f8"),  # the ends of the admissible interval
        ("high", "f8"),
        ("ewoc", "f8"),  # EWOC's dose
        ("key", "i8"),  # for the trial's decisions
        ("done", "?"),
    ],
    align=True,
)


class States:
    """One lane for each trial.

    Attributes:
        records: A `STATE` for each lane.
        beliefs: A belief for each lane.
        doses, responses: Shape (lanes, patients). A lane's first `n` entries are its history.
    """

    def __init__(
        self,
        design: Design,
        records: Records,
        beliefs: BeliefBatch,
        doses: Floats,
        responses: Floats,
    ) -> None:
        self.design = design
        self.records = records
        self.beliefs = beliefs
        self.doses = doses
        self.responses = responses

    def __len__(self) -> int:
        return len(self.records)


@inlined
def settle(rules: Record, state: Record, quantile: float) -> None:
    """Work out what may happen next, from a state's totals and the MTD's α-quantile."""
    state.done = is_over(rules, state.n, state.dlts)
    if state.done:
        state.low = state.high = state.ewoc = state.last_dose
    else:
        state.low, state.high, state.ewoc = dose_options(rules, state.n, state.last_dose, quantile)


@inlined
def policy_key(state: Record) -> int:
    """The key from which a policy draws, fixed by the trial and the cohort."""
    return subkey(subkey(state.key, POLICY), state.n)
