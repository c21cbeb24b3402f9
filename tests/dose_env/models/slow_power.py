"""The posterior of 2PLD and 3PND on a dense, fixed grid, in the paper's own parameters."""

import numpy as np
from scipy import optimize, special


def log_mass(low, high):
    """The log of Φ(high) − Φ(low)."""
    flip = low > 0
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    top = special.log_ndtr(high)
    with np.errstate(divide="ignore"):
        return top + np.log(-np.expm1(np.minimum(special.log_ndtr(low) - top, 0)))


class SlowPower:
    def __init__(self, state, delta):
        p = self.protocol = state.protocol
        spans, responses, q = state.doses - p.min_dose, state.responses, p.risk_quantile
        log_nu = np.linspace(-1, 1, 1501) * max(6 * delta, 1.5) if delta else np.zeros(1)
        edges = np.linspace(-9, 0, 1201 if delta else 20_001)
        sigma = p.threshold / q * np.exp(edges[1:] + edges[:-1]) ** 0.5
        nu = np.exp(log_nu)[:, None]
        x = spans**nu
        information = (x * x).sum(axis=1, keepdims=True)
        fit = (x * responses).sum(axis=1, keepdims=True) / information
        residual = ((responses - fit * x) ** 2).sum(axis=1, keepdims=True)
        sd = sigma / np.sqrt(information)
        low = (p.threshold - sigma * q) / p.dose_range**nu
        high = p.threshold / p.dose_range**nu + sigma * q
        log_prior = np.log(sigma / (1 + sigma**2) / (high - low))
        log_prior -= 0.5 * (log_nu[:, None] / (delta or 1)) ** 2
        mass = log_mass((low - fit) / sd, (high - fit) / sd)
        log_weight = (
            log_prior - state.n * np.log(sigma) - residual / 2 / sigma**2 + np.log(sd) + mass
        )
        kept = log_weight > log_weight.max() - 18
        weights = np.exp(log_weight[kept] - log_weight.max())
        self.weights = weights / weights.sum()
        self.nodes = [a[kept] for a in np.broadcast_arrays(sigma, nu, fit, sd, low, high, mass)]

    def mtd_cdf(self, dose):
        sigma, nu, fit, sd, low, high, mass = self.nodes
        p = self.protocol
        slope = np.clip(
            (p.threshold - sigma * p.risk_quantile) / (dose - p.min_dose) ** nu, low, high
        )
        return self.weights @ np.exp(log_mass((slope - fit) / sd, (high - fit) / sd) - mass)

    def mtd_quantile(self, u):
        low, high = self.protocol.min_dose + 1e-9, self.protocol.max_dose
        return optimize.brentq(lambda dose: self.mtd_cdf(dose) - u, low, high, xtol=1e-5)
