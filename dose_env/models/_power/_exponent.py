"""The whole posterior: blocks at evenly spaced values of log ν, summed by the trapezoid rule.

That rule converges faster than any power of the step on a smooth, peaked function. So the blocks
start on a coarse lattice, which is halved wherever there is weight until it is fine enough.
"""

import math

import numpy as np

from dose_env.models._power._nodes import COUNT, MEAN, NEGLIGIBLE, Block, Nodes, Power, Workspace
from dose_env.models._power._sigma import fill_block, least_squares
from dose_env.support import Floats, Ints, Records, borrowing, exp, kernel

# The logarithm of a range, in dose units, below which the usual rule can miss a quantile by more
# than 0.05% of that range.
_SHORT_RANGE = math.log(60)


@kernel
def find_nodes(power: Power, data: Floats, cohorts: int, work: Workspace) -> Nodes:
    """The posterior after the first `cohorts` columns of `data`, as views into `work`."""
    n = data[COUNT, :cohorts].sum()
    rule = work.fine_rule if _is_hard(power, data, cohorts, n) else work.rule
    blocks, order = work.blocks, rule.shape[1]
    table = work.table[: len(blocks) * 8 * order].reshape(len(blocks), 8, order)
    used, peak = 0, -math.inf

    def add(log_exponent: float) -> bool:
        """Add a block, and say whether it has weight."""
        nonlocal used, peak
        if used == len(blocks) or abs(log_exponent) > power.max_log_exponent:
            return False
        block = blocks[used]
        block.log_exponent, block.weight = log_exponent, 0.0
        fill_block(power, data, cohorts, n, rule, work.scan, peak, block, table[used])
        used, peak = used + 1, max(peak, block.log_density)
        return block.log_density >= peak - NEGLIGIBLE

    if not power.delta:
        add(0.0)
        blocks[0].weight = 1.0
        return Nodes(blocks[:1], table[:1])

    # The data may have a narrow mode of their own, far from the prior's, at the best fit. So the
    # lattice passes through there, and is explored outward from both.
    step, best_fit = min(power.delta, 0.1), _best_fit(power, data, cohorts)
    centre = round(-best_fit / step)
    low, high = centre - 1, centre
    while add(best_fit + high * step) and used < len(blocks) // 6:
        high += 1
    while add(best_fit + low * step) and used < len(blocks) // 3:
        low -= 1
    if not low <= 0 <= high:
        for place, side in ((0, -1), (1, 1)):
            while not low <= place <= high and add(best_fit + place * step):
                place += side

    while True:
        live = _by_exponent(blocks[:used], peak)
        error = _weigh(blocks, live, peak, step)
        # With one patient, the density has a logarithmic spike that the estimate cannot see.
        settled = error < power.tolerance and n != 1
        if settled or used + 2 * len(live) > len(blocks) or step < 1e-12:
            return Nodes(blocks[:used], table[:used])
        previous = -math.inf
        for index in live:
            place, blocks[index].weight = blocks[index].log_exponent, 0.0
            if place - previous > 1.5 * step:
                add(place - step / 2)
            add(place + step / 2)
            previous = place
        step /= 2


@borrowing
def _is_hard(power: Power, data: Floats, cohorts: int, n: float) -> bool:
    """A small sample has long tails in σ. Far above the MTD, σ alone decides where it lies.

    So it nearly does over a short dose range, where the prior holds the curve's height tightly.
    """
    if power.log_range < _SHORT_RANGE:
        return True
    squares = 0.0
    for k in range(cohorts):
        squares += data[COUNT, k] * data[MEAN, k] ** 2
    return n <= 6 or squares * power.risk_quantile**2 > 1.5 * n * power.threshold**2


@borrowing
def _best_fit(power: Power, data: Floats, cohorts: int) -> float:
    """The log ν of least squares, roughly."""
    best, least, step = 0.0, least_squares(power, data, cohorts, 1.0)[2], 0.5
    while step > 4e-3:
        centre = best
        for trial in (centre - step, centre + step):
            if abs(trial) <= power.max_log_exponent:
                residual = least_squares(power, data, cohorts, math.exp(trial))[2]
                if residual < least * (1 - 1e-6):
                    best, least = trial, residual
        if best == centre:
            step /= 2
    return best


@kernel
def _by_exponent(blocks: Records[Block], peak: float) -> Ints:
    """The indices of the blocks with weight, in rising order of ν."""
    live, count = np.empty(len(blocks), np.int64), 0
    for index, block in enumerate(blocks):
        if block.log_density >= peak - NEGLIGIBLE:
            k = count
            while k and blocks[live[k - 1]].log_exponent > block.log_exponent:
                live[k] = live[k - 1]
                k -= 1
            live[k] = index
            count += 1
    return live[:count]


@borrowing
def _weigh(blocks: Records[Block], live: Ints, peak: float, step: float) -> float:
    """Give the live blocks their weights, and estimate the rule's error in the MTD's CDF.

    On a normal curve of SD s the error is about exp(−2π² s² / step²). Here the curve is narrowed
    both by the density of ν, and by how fast the MTD moves with ν against its spread given ν.
    """
    total = error = 0.0
    for k, index in enumerate(live):
        block = blocks[index]
        bend = drift = 0.0
        for j in (k - 1, k + 1):
            other = blocks[live[min(max(j, 0), len(live) - 1)]]
            if 0 < abs(other.log_exponent - block.log_exponent) < 1.5 * step:
                bend += other.log_density - block.log_density
                drift = max(drift, (other.mtd_mean - block.mtd_mean) ** 2 / block.mtd_variance)
            else:
                bend += peak - NEGLIGIBLE - block.log_density
        block.weight = exp(block.log_density - peak)
        total += block.weight
        error += block.weight * exp(-2 * math.pi**2 / (2 * abs(bend) + drift))
    for index in live:
        blocks[index].weight /= total
    return error / total
