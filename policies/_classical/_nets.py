"""EWOC on normalised equivalent toxicity scores (NETS), and the scores themselves."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dose_env.engine import TrialBatch
from dose_env.policies._asking import PolicyError
from dose_env.policies._classical._binary_ewoc import BinaryEWOC
from dose_env.policies._classical._course import Step
from dose_env.policies._classical._levels import Probability
from dose_env.support import Floats, Records
from dose_env.trial import TrialProtocol

_GRADES = np.arange(1, 7)
# A score's way through toxicity and back can move it by a rounding error.
_ROUNDING = 1e-9


def nets_score(counts: ArrayLike) -> Any:
    """A patient's NETS (Chen et al., 2012), from 0 to 1.

    Args:
        counts: How many events the patient had of each adjusted grade, 1 to 6. Grades 5 and 6 are
            DLTs of grade 3 and 4. A row for each patient gives an array of scores.
    """
    events = np.asarray(counts)
    if events.dtype.kind not in "iuf" or events.shape[-1:] != _GRADES.shape:
        raise ValueError(
            f"counts must be six numbers for each patient, one for each adjusted grade: got "
            f"{events.dtype.name} of shape {events.shape}"
        )
    if (wrong := ~np.isfinite(events) | (events < 0) | (events != events.round())).any():
        raise ValueError(f"counts must be whole numbers from 0 up, got {events[wrong][0]}")
    events = events.astype(np.float64)
    worst = np.where(events > 0, _GRADES, 0).max(axis=-1)
    others = 1 / (1 + np.exp(2 - 0.25 * (events @ _GRADES / worst.clip(1) - 1)))
    single = np.where(worst == 1, 0.1, (worst - 1).clip(0))
    scores = np.where(events.sum(axis=-1) > 1, worst - 1 + others, single) / 6
    return scores if scores.ndim else float(scores)


class EWOCNETS(BinaryEWOC):
    """EWOC-NETS (Chen et al., 2012): binary EWOC, for responses that are scores from 0 to 1.

    The mean score μ is logistic in dose, and a score S has the likelihood μ^S (1 − μ)^(1 − S).

    Args:
        target_score: The mean score at the MTD. By default the authors' equivalent of the target
            risk p: 1.342 (0.93 − p) / 4 + 1.667 p / 2.
        clip: Count a response outside 0 to 1 as the nearer end, and not as an error. A truth with
            normal noise needs this.
        alpha, mtd_prior, rho_prior: As for `BinaryEWOC`, with ρ₀ the mean score at `min_dose`.
    """

    name: ClassVar[str] = "ewoc-nets"

    target_score: Probability | None = None
    clip: bool = False

    def _target(self, protocol: TrialProtocol) -> float:
        if protocol.outcome == "binary":
            raise ValueError("ewoc-nets takes scores. For binary outcomes, use binary-ewoc")
        if protocol.threshold < protocol.baseline or (self.clip and protocol.threshold > 1):
            raise ValueError(
                f"ewoc-nets takes scores that rise with toxicity from 0 to 1, but the protocol's "
                f"baseline is {protocol.baseline:g} and its threshold {protocol.threshold:g}"
            )
        risk = protocol.target_risk
        return self.target_score or 1.342 * (0.93 - risk) / 4 + 1.667 * risk / 2

    def _outcomes(self, batch: TrialBatch, steps: Records[Step]) -> Floats:
        sizes = steps["patients"]
        cohorts = np.arange(len(steps)).repeat(sizes)
        patients = np.arange(len(cohorts)) + (steps["first"] + sizes - sizes.cumsum())[cohorts]
        lanes = steps["lane"][cohorts]
        scores = batch.design.scale.response(batch.toxicity_log[lanes, patients])
        outside = np.flatnonzero(abs(scores - 0.5) > 0.5 + _ROUNDING)
        if len(outside) and not self.clip:
            raise PolicyError(
                f"takes scores from 0 to 1, but patient {patients[outside[0]] + 1}'s response is "
                f"{scores[outside[0]]:g}. If the truth's noise does that, give it clip=True",
                int(lanes[outside[0]]),
            )
        return np.bincount(cohorts, scores.clip(0, 1), len(steps)).astype(np.float64)
