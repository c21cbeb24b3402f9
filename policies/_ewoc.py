"""Escalation with overdose control."""

from typing import ClassVar

from dose_env.engine import TrialBatch, ewoc_doses
from dose_env.policies._own_model import BeliefPolicy
from dose_env.support import Floats


class EWOC(BeliefPolicy):
    """The α-quantile of the MTD's posterior, within the cap and Only Escalation.

    It keeps its α bound when the protocol's overdose control is off, too. Asked to choose the
    estimate, it names the posterior median.

    Args:
        model: A model for a belief of its own. By default it takes the env's.
    """

    name: ClassVar[str] = "ewoc"

    def _choose(self, believed: TrialBatch, batch: TrialBatch) -> Floats:
        return ewoc_doses(believed)
