"""A new monotone curve, MTD and noise level for every trial."""

from functools import partial
from typing import ClassVar

from dose_env.models import Belief, CurveFamily, check_family, random_curves
from dose_env.scenarios._base import BaseScenario, Sampler
from dose_env.scenarios._noise import Noise, with_noise
from dose_env.trial import TrialProtocol


class RandomCurve(CurveFamily, BaseScenario):
    """A shape from a broad family, with a uniform MTD and a log-uniform noise level.

    `mtd_range` is in shares of the dose range, and `sigma_range` in shares of the threshold.
    With t = 0 at the lowest dose and 1 at the MTD, five families are equally likely:

    | Family | Shape, before scaling | Parameters |
    |---|---|---|
    | Power | t^p | p log-uniform on (1/3, 3.5) |
    | Exponential | (e^kt − 1) / k | k uniform on (−3, 4) |
    | S-shaped | logistic((t − c) / w) | c uniform on (0.4, 1.3); w log-uniform on (0.08, 0.4) |
    | Kinked | Five straight segments | Lengths uniform on (0.1, 0.5); slopes log-uniform, 1 to 20 |
    | Terraced | The same | A segment is flat with probability 1/2, unless it holds the MTD |
    """

    name: ClassVar[str] = "random"

    noise: Noise = "normal"

    def sampler(self, protocol: TrialProtocol, prior: Belief) -> Sampler:
        plain = prior.protocol
        check_family(self, plain)
        most_sigma = self.sigma_range[1] * plain.threshold
        return with_noise(partial(random_curves, self, plain), self.noise, most_sigma, plain)
