"""One block of the posterior: for a given ν, nodes over the window of log σ where it lives."""

import math

from dose_env.models._power._nodes import (
    COUNT,
    LOG_SPAN,
    LOWER,
    MASS,
    MEAN,
    NEGLIGIBLE,
    PULL,
    SCATTER,
    SHIFT,
    SIGMA,
    UPPER,
    UPPER_TAIL,
    WEIGHT,
    Block,
    Power,
)
from dose_env.support import (
    SQRT_2PI,
    Floats,
    borrowing,
    exp,
    fused,
    inlined,
    log,
    mills_ratio,
    summing,
)

# The posterior is improper when the data fit exactly, so σ stays above this share of its limit.
_SIGMA_FLOOR = 1e-7


@summing
def least_squares(
    power: Power, data: Floats, cohorts: int, exponent: float
) -> tuple[float, float, float]:
    """The fitted height, the root of its information, and the residual sum of squares.

    A whisper of information, too faint to matter over the prior's support, lets the same
    formulas serve when there are no data.
    """
    faint = (1e-5 / (1 + exp(exponent * power.log_range))) ** 2
    information, moment = faint, faint * power.threshold
    for k in range(cohorts):
        shape = exp(exponent * data[LOG_SPAN, k])
        information += data[COUNT, k] * shape * shape
        moment += data[COUNT, k] * shape * data[MEAN, k]
    fit = moment / information
    residual = faint * (fit - power.threshold) ** 2
    for k in range(cohorts):
        miss = data[MEAN, k] - fit * exp(exponent * data[LOG_SPAN, k])
        residual += data[SCATTER, k] + data[COUNT, k] * miss * miss
    return fit, math.sqrt(information), residual


@fused
def nearest_to_zero(lower: float, upper: float) -> float:
    return min(max(lower, 0.0), upper)


@fused
def scaled_tail(score: float, lower: float, upper: float) -> tuple[float, float]:
    """A normal's upper tail, up to a constant, and its density, at a score within the bounds.

    Both are divided by the greatest density between the bounds, so neither underflows when the
    data put the height thousands of SDs outside the prior's support.
    """
    peak = nearest_to_zero(lower, upper)
    density = exp(-0.5 * (score - peak) * (score + peak))
    tail = density * mills_ratio(abs(score))
    return tail if score > 0 else (SQRT_2PI if upper > 0 else 0.0) - tail, density


@fused
def _bounds(power: Power, block: Block, stretch: float, precision: float) -> tuple[float, float]:
    """The scores of the ends of the height's uniform prior, at σ = 1 / `precision`."""
    centre = (power.threshold - block.fit) * block.root * precision
    reach = power.risk_quantile * block.root
    return centre - reach, centre + reach * stretch


@fused
def _log_weight(
    n: float, residual: float, log_sigma: float, precision: float, peak: float
) -> float:
    """A node's log weight, less the half-Cauchy's factor and the truncated normal's scaled mass."""
    return (1 - n) * log_sigma - 0.5 * (residual * precision * precision + peak * peak)


@borrowing
def fill_block(
    power: Power,
    data: Floats,
    cohorts: int,
    n: float,
    rule: Floats,
    scan: Floats,
    floor: float,
    block: Block,
    nodes: Floats,
) -> None:
    """Complete `block` from its `log_exponent`, and its `nodes` unless it is far below `floor`."""
    block.exponent = math.exp(block.log_exponent)
    block.fit, block.root, residual = least_squares(power, data, cohorts, block.exponent)
    stretch = exp(block.exponent * power.log_range)
    constant = -log(block.root * (1 + stretch))
    if power.delta:
        constant -= 0.5 * (block.log_exponent / power.delta) ** 2

    low, high, peak = _find_window(power, block, stretch, n, residual, scan)
    block.log_density = constant + peak
    if block.log_density > floor - NEGLIGIBLE - 3:
        _fill_nodes(power, block, stretch, n, residual, low, high, rule, nodes)
        block.log_density = constant + log((high - low) / 2) + _normalise(rule, nodes)
        mean, variance = _rough_moments(nodes)
        block.mtd_mean, block.mtd_variance = mean / block.exponent, variance / block.exponent**2


@inlined
def _find_window(
    power: Power, block: Block, stretch: float, n: float, residual: float, scan: Floats
) -> tuple[float, float, float]:
    """Zoom in on where the weight, which has one mode, is not negligible; and give its log peak."""
    limit = power.threshold / power.risk_quantile
    lowest = max(min(math.sqrt(residual / max(n, 1.0)), limit) / 6, _SIGMA_FLOOR * limit)
    low, high, last = log(lowest), log(limit), len(scan) - 1
    for _ in range(8):
        step = (high - low) / last
        _scan(power, block, stretch, n, residual, low, step, scan)
        peak = -math.inf
        for value in scan:
            peak = max(peak, value)
        first, final = 0, last
        while first < last and scan[first + 1] < peak - NEGLIGIBLE:
            first += 1
        while final > 0 and scan[final - 1] < peak - NEGLIGIBLE:
            final -= 1
        low, high = low + first * step, low + final * step
        if final - first > last / 3:
            break
    return low, high, peak


@summing
def _scan(
    power: Power,
    block: Block,
    stretch: float,
    n: float,
    residual: float,
    low: float,
    step: float,
    out: Floats,
) -> None:
    for k in range(len(out)):
        log_sigma = low + k * step
        precision = exp(-log_sigma)
        peak = nearest_to_zero(*_bounds(power, block, stretch, precision))
        out[k] = _log_weight(n, residual, log_sigma, precision, peak) - max(2 * log_sigma, 0.0)


@borrowing
def _fill_nodes(
    power: Power,
    block: Block,
    stretch: float,
    n: float,
    residual: float,
    low: float,
    high: float,
    rule: Floats,
    nodes: Floats,
) -> None:
    """Each loop writes few rows, or the compiler would not vectorise it. WEIGHT is left in logs."""
    order = rule.shape[1]
    for k in range(order):
        log_sigma = low + (high - low) / 2 * (rule[0, k] + 1)
        nodes[WEIGHT, k], nodes[SIGMA, k] = log_sigma, exp(log_sigma)
    for k in range(order):
        precision = 1 / nodes[SIGMA, k]
        nodes[LOWER, k], nodes[UPPER, k] = _bounds(power, block, stretch, precision)
    for k in range(order):
        precision = 1 / nodes[SIGMA, k]
        nodes[PULL, k] = max(power.threshold * precision - power.risk_quantile, 0.0) * block.root
        nodes[SHIFT, k] = block.fit * block.root * precision
    for k in range(order):
        lower, upper = nodes[LOWER, k], nodes[UPPER, k]
        nodes[UPPER_TAIL, k] = top = scaled_tail(upper, lower, upper)[0]
        nodes[MASS, k] = max(scaled_tail(lower, lower, upper)[0] - top, 1e-300)
    for k in range(order):
        peak = nearest_to_zero(nodes[LOWER, k], nodes[UPPER, k])
        nodes[WEIGHT, k] = _log_weight(n, residual, nodes[WEIGHT, k], 1 / nodes[SIGMA, k], peak)


@summing
def _normalise(rule: Floats, nodes: Floats) -> float:
    """Make the weights sum to one, and return the log of what they summed to."""
    peak, total = -math.inf, 0.0
    for k in range(rule.shape[1]):
        peak = max(peak, nodes[WEIGHT, k])
    for k in range(rule.shape[1]):
        weight = exp(nodes[WEIGHT, k] - peak) * nodes[MASS, k] / (1 + nodes[SIGMA, k] ** 2)
        nodes[WEIGHT, k] = weight * rule[1, k]
        total += weight * rule[1, k]
    for k in range(rule.shape[1]):
        nodes[WEIGHT, k] *= 1 / total
    return peak + log(total)


@summing
def _rough_moments(nodes: Floats) -> tuple[float, float]:
    """The mean and variance of ν × the MTD's log span, taking each node's score as uniform."""
    mean = square = 0.0
    for k in range(nodes.shape[1]):
        peak = nearest_to_zero(nodes[LOWER, k], nodes[UPPER, k])
        low, high = max(nodes[LOWER, k], peak - 1.73), min(nodes[UPPER, k], peak + 1.73)
        inverse = 1 / max((low + high) / 2 + nodes[SHIFT, k], 1e-300)
        position = log(nodes[PULL, k] * inverse)
        mean += nodes[WEIGHT, k] * position
        square += nodes[WEIGHT, k] * (position**2 + min((high - low) * inverse, 2.0) ** 2 / 12)
    return mean, max(square - mean * mean, 1e-20)
