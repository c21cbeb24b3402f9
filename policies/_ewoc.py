"""Escalation with overdose control."""

from typing import ClassVar

from dose_env._states import States
from dose_env._types import Floats
from dose_env.policies._base import NamedPolicy


class EWOC(NamedPolicy):
    """The α-quantile of the MTD's posterior, within the cap and Only Escalation.

    It keeps its α bound when the protocol's overdose control is off, too.
    """

    name: ClassVar[str] = "ewoc"

    def _decide(self, states: States) -> Floats:
        # The engine needs this dose to bound the admissible interval, so it has it already.
        return states.records["ewoc"].copy()
