"""Truths for binary outcomes: a risk at each level, and Matsuura's twenty such curves."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from dose_env.models import Belief
from dose_env.scenarios._base import BaseScenario, Sampler
from dose_env.support import Ints, Number
from dose_env.trial import Curves, Risk, RiskTable, TrialProtocol


class Risks(BaseScenario):
    """A DLT probability for each of the protocol's levels.

    `right` holds the doses that count as a right choice: by default the level whose risk is nearest
    the target, and `[]` if none is tolerable. The MTD is the highest of them.
    """

    name: ClassVar[str] = "risks"

    risks: tuple[Risk, ...]
    right: tuple[Number, ...] | None = None

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        return partial(_copies, RiskTable(prior.protocol, [self.risks], [self.right]))


def _copies(table: RiskTable, keys: Ints) -> Curves:
    return table.curves(np.zeros(len(keys), np.int64))


def matsuura_model() -> dict[str, Any]:
    """The prior of Matsuura et al. (2023), as in their RLescalation package, for levels 1 to 6.

    Each curve is logistic in the level through two points, and clipped to [0.1, 0.8]. Level j is
    right for it, and j = 0 stands for none.
    """
    through = [
        *((j, 0.25, j + 1, 0.35) for j in range(7)),
        *((j, 0.21, j + 1, 0.35) for j in range(7)),
        *((j, 0.29, j - 1, 0.15) for j in range(1, 7)),
    ]
    risks, right = [], []
    for level, risk, other_level, other_risk in through:
        odds, other_odds = risk / (1 - risk), other_risk / (1 - other_risk)
        steps = (np.arange(1, 7) - level) / (other_level - level)
        curve = 1 - 1 / (1 + odds * (other_odds / odds) ** steps)
        risks.append(curve.clip(0.1, 0.8).round(12).tolist())
        right.append([float(level)] if level else [])
    return {"name": "curves", "risks": risks, "right": right}
