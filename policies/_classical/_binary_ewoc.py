"""Escalation with overdose control, on binary outcomes."""

from typing import ClassVar

import numpy as np

from dose_env.engine import Decide, TrialBatch
from dose_env.models import BetaShapes, babb_grid
from dose_env.policies._classical._course import Course, Step
from dose_env.policies._classical._levels import ClassicalDesign, Probability
from dose_env.support import Floats, Records
from dose_env.trial import STOP, TrialProtocol, dose_tolerance, right_choices


class BinaryEWOC(ClassicalDesign):
    """EWOC as Babb, Rogatko and Zacks (1998) gave it: a quantile of the MTD, from DLTs alone.

    The risk is logistic in dose: ρ₀ at `min_dose`, and the target at the MTD. It needs no levels,
    and where the protocol has some it rounds down. Where it may stop, it does so rather than give
    a dose above the quantile. It selects the MTD's posterior median, or none if every level is
    above the quantile.

    Args:
        alpha: The quantile. This is the design's own bound, and not the protocol's.
        mtd_prior: The beta distribution of the MTD over the dose range. Uniform by default.
        rho_prior: The beta distribution of ρ₀, from zero to the target. Uniform by default.
    """

    name: ClassVar[str] = "binary-ewoc"

    alpha: Probability = 0.25
    mtd_prior: BetaShapes = (1.0, 1.0)
    rho_prior: BetaShapes = (1.0, 1.0)

    def _target(self, protocol: TrialProtocol) -> float:
        """The mean outcome at the MTD."""
        return protocol.target_risk

    def _outcomes(self, batch: TrialBatch, steps: Records[Step]) -> Floats:
        """The sum of each cohort's outcomes."""
        return steps["dlts"]

    def _follow(self, batch: TrialBatch) -> Decide:
        protocol, patients = batch.protocol, batch.dose_log.shape[1]
        grid = babb_grid(self._target(protocol), self.mtd_prior, self.rho_prior, patients)
        course = Course(batch, np.array([protocol.min_dose]))
        log_densities = np.tile(grid.log_prior, (len(batch), 1))
        chances, quantiles = np.array([self.alpha, 0.5]), np.zeros((len(batch), 2))

        def decide(batch: TrialBatch) -> Floats:
            steps = course.catch_up(batch)
            shares = (steps["dose"] - protocol.min_dose) / protocol.dose_range
            newest = np.diff(steps["lane"], append=-1) != 0
            columns = steps["lane"], shares, steps["patients"], self._outcomes(batch, steps), newest
            for lane, share, size, total, is_newest in zip(*map(list, columns), strict=True):
                grid.add(log_densities[lane], share, size, total)
                if is_newest:
                    quantiles[lane] = grid.marginal(log_densities[lane]).quantiles(chances)
            bounds, medians = protocol.min_dose + quantiles.T.copy() * protocol.dose_range
            return np.where(batch.n > 0, _doses(batch, bounds, medians), protocol.start_dose)

        return decide


def _doses(batch: TrialBatch, bounds: Floats, medians: Floats) -> Floats:
    protocol, rules = batch.protocol, batch.design.rules
    doses = right_choices(rules, bounds)
    if protocol.estimate == "last_dose":
        return doses.clip((protocol.dose_levels or [protocol.min_dose])[0])
    selected = np.where(doses == STOP, STOP, right_choices(rules, medians))
    doses[batch.low > bounds + dose_tolerance(rules[0])] = STOP
    return np.where(batch.choosing, selected, doses)
