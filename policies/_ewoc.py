"""Escalation with overdose control."""

from typing import ClassVar

from dose_env.engine import TrialBatch, ewoc_doses
from dose_env.policies._base import NamedPolicy
from dose_env.support import Floats


class EWOC(NamedPolicy):
    """The α-quantile of the MTD's posterior, within the cap and Only Escalation.

    It keeps its α bound when the protocol's overdose control is off, too.
    """

    name: ClassVar[str] = "ewoc"

    def decide(self, batch: TrialBatch) -> Floats:
        return ewoc_doses(batch)
