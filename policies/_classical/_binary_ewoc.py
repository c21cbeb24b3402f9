"""Escalation with overdose control, on binary outcomes."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from dose_env.engine import TrialBatch
from dose_env.policies._base import NamedPolicy
from dose_env.policies._classical._levels import Probability
from dose_env.policies._classical._quadrature import (
    for_each_tally,
    integrals_to,
    logit,
    posterior,
    refinement,
)
from dose_env.support import Floats, Number
from dose_env.trial import level_at_most

_Shape = Annotated[Number, Field(ge=1, le=50)]


class BinaryEWOC(NamedPolicy):
    """EWOC as Babb, Rogatko and Zacks (1998) gave it: a quantile of the MTD, from DLTs alone.

    The risk is logistic in dose: ρ₀ at `min_dose`, and the target at the MTD. It needs no levels,
    and where the protocol has some it rounds down.

    Args:
        alpha: The quantile. This is the design's own bound, and not the protocol's.
        mtd_prior: The beta distribution of the MTD over the dose range. Uniform by default.
        rho_prior: The beta distribution of ρ₀, from zero to the target. Uniform by default.
    """

    name: ClassVar[str] = "binary-ewoc"

    alpha: Probability = 0.25
    mtd_prior: tuple[_Shape, _Shape] = (1.0, 1.0)
    rho_prior: tuple[_Shape, _Shape] = (1.0, 1.0)

    def decide(self, batch: TrialBatch) -> Floats:
        protocol, fine = batch.protocol, refinement(batch)
        # The MTD's share of the range is u², and ρ₀'s share of the target v⁴. That puts nodes
        # where the likelihood changes fastest: at low MTDs and on steep curves.
        u = np.linspace(0, 1, 1 + math.ceil(160 * fine)).clip(1e-9, 1 - 1e-9)[:, None]
        nodes, weights = np.polynomial.legendre.leggauss(math.ceil(32 * fine))
        v = (nodes + 1) / 2
        log_prior = _log_beta(u**2, *self.mtd_prior) + _log_beta(v**4, *self.rho_prior)
        log_prior += np.log(u * v**3 * weights)
        intercepts = np.broadcast_to(logit(protocol.target_risk * v**4), log_prior.shape)
        slopes = (logit(protocol.target_risk) - intercepts) / u**2
        grid = log_prior.ravel(), intercepts.ravel(), slopes.ravel()
        positions = np.linspace(0, len(u) - 1, 8 * len(u))

        def quantile(tally: Floats) -> float:
            shares = (tally[:, 0] - protocol.min_dose) / protocol.dose_range
            marginal = posterior(*grid, shares, tally).reshape(1, len(u), -1).sum(axis=2)
            cdf = integrals_to(marginal, positions[None])[0]
            root = np.interp(self.alpha * cdf[-1], cdf, positions) / positions[-1]
            dose = protocol.min_dose + root**2 * protocol.dose_range
            if protocol.dose_levels is None:
                return dose
            return max(level_at_most(batch.design.rules[0], dose), protocol.dose_levels[0])

        begun = batch.statuses["n"] > 0
        return np.where(begun, for_each_tally(batch, quantile), protocol.start_dose)


def _log_beta(share: Floats, a: float, b: float) -> Floats:
    return (a - 1) * np.log(share) + (b - 1) * np.log1p(-share)
