"""A 1PLD trial written straight from the paper, slowly and obviously, to test the engine with."""

import numpy as np
from scipy.stats import norm


class SlowTrial:
    def __init__(self, protocol):
        self.protocol = p = protocol
        self.sigma = p.threshold / 30
        self.prior_mean = p.threshold / (p.max_dose - p.min_dose)
        self.margin = 1e-8 * (p.max_dose - p.min_dose)
        self.mean_at_mtd = p.threshold - self.sigma * norm.ppf(1 - p.target_risk)
        self.doses, self.responses = [], []

    def slope(self):
        spans = np.array(self.doses) - self.protocol.min_dose
        prior_precision = (self.prior_mean / 2) ** -2
        precision = prior_precision + spans @ spans / self.sigma**2
        weighted = self.prior_mean * prior_precision + spans @ self.responses / self.sigma**2
        return weighted / precision, precision**-0.5

    def excess_risk(self, dose):
        return norm.sf(self.mean_at_mtd / (dose - self.protocol.min_dose), *self.slope())

    def interval(self):
        """The paper's I(s)."""
        p = self.protocol
        if not self.doses:
            return p.start_dose, p.start_dose
        low = self.doses[-1] if p.only_escalation else p.min_dose + self.margin
        cap = np.inf if p.max_step is None else self.doses[-1] + p.max_step
        return low, min(cap, p.max_dose - self.margin)

    def ewoc(self):
        p, (low, high) = self.protocol, self.interval()
        slope = norm.ppf(1 - p.alpha, *self.slope())
        shallow = slope <= self.mean_at_mtd / (p.max_dose - p.min_dose)
        quantile = p.max_dose if shallow else p.min_dose + self.mean_at_mtd / slope
        proposal = max(p.min_dose + self.margin, quantile - self.margin)
        return max(low, min(proposal, high))

    def admissible(self):
        low, high = self.interval()
        return low, self.ewoc() if self.protocol.overdose_control else high

    def treat(self, dose, mean, noise):
        n, p = len(self.doses), self.protocol
        for z in noise[n : min(n + p.cohort_size, p.patients)]:
            self.doses.append(dose)
            self.responses.append(mean + self.sigma * z)

    @property
    def dlts(self):
        return sum(response >= self.protocol.threshold for response in self.responses)

    @property
    def done(self):
        p = self.protocol
        limit = {"auto": p.patients // 10, None: np.inf}.get(p.dlt_limit, p.dlt_limit)
        return len(self.doses) == p.patients or self.dlts > limit
