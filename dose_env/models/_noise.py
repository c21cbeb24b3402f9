"""The prior of the noise under the trees and the GP: σ² is a scaled inverse χ²."""

NOISE_DEGREES = 3

_CHI_SQUARE_DECILE = 0.5843743741551835  # the 0.1 quantile with 3 degrees of freedom


def prior_scatter(reference: float) -> float:
    """The sum of squares that the prior is worth, if σ is below `reference` 9 times in 10."""
    return reference**2 * _CHI_SQUARE_DECILE
