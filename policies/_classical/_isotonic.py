"""Selection of the MTD by isotonic regression."""

import numpy as np

from dose_env.policies._classical._levels import NONE
from dose_env.support import Floats, Ints, kernel

# Distances that differ by less are tied.
_TIE = 1e-12


@kernel
def nearest_isotonic(estimates: Floats, weights: Floats, targets: Floats) -> Ints:
    """For each row, the level whose isotonic fit is nearest its target. Weight zero leaves one out.

    Of tied levels it takes the highest that is below the target, and otherwise the lowest.
    """
    selected, width = np.full(len(targets), NONE), estimates.shape[1]
    means, masses = np.empty(width), np.empty(width)
    lowest, highest = np.empty(width, np.int64), np.empty(width, np.int64)
    for lane, target in enumerate(targets):
        top = -1  # of the pools of adjacent violators
        for level in range(width):
            if weights[lane, level] > 0:
                top += 1
                means[top], masses[top] = estimates[lane, level], weights[lane, level]
                lowest[top] = highest[top] = level
                while top and means[top - 1] > means[top]:
                    top -= 1
                    masses[top] += masses[top + 1]
                    means[top] += (means[top + 1] - means[top]) * masses[top + 1] / masses[top]
                    highest[top] = level
        least = np.inf
        for pool in range(top + 1):
            # Fits rise, so each one below the target is at least as near as all before it.
            below, miss = means[pool] < target, abs(means[pool] - target)
            if below or miss < least - _TIE:
                least, selected[lane] = miss, highest[pool] if below else lowest[pool]
    return selected
