"""The distribution of a cohort's DLT count, given its mean response.

Given that mean, the count no longer depends on the slope. So one small table serves every state,
and the solver need only integrate over the mean.
"""

import math

import numpy as np

from dose_env.support import Floats

# The table's rows are the threshold's height above the mean, in σ, from −REACH to REACH.
REACH, ROWS_PER_SIGMA = 7, 50


def count_probabilities(size: int, counts: int) -> Floats:
    """P(d DLTs among `size` patients | their mean), for d below `counts`. Shape (rows, d)."""
    heights = np.arange(-REACH * ROWS_PER_SIGMA, REACH * ROWS_PER_SIGMA + 1) / ROWS_PER_SIGMA
    # Deviations from the mean are normals that sum to zero. The density of such a sum, with d
    # terms above the threshold, is a convolution: a product of Fourier transforms.
    points = 2 ** math.ceil(math.log2((2 * REACH + 6 * math.sqrt(size)) * ROWS_PER_SIGMA))
    deviations = np.fft.fftfreq(points, ROWS_PER_SIGMA / points)
    density = np.exp(-(deviations**2) / 2)
    density /= density.sum()
    share_above = np.clip((deviations - heights[:, None]) * ROWS_PER_SIGMA + 0.5, 0, 1)
    whole, above = np.fft.fft(density), np.fft.fft(density * share_above)
    joint = [
        float(math.comb(size, d)) * (above**d * (whole - above) ** (size - d)).real.sum(axis=1)
        for d in range(min(size + 1, counts))
    ]
    return np.ascontiguousarray(np.transpose(joint) / (whole**size).real.sum()).clip(0, 1)
