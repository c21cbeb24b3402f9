"""What is asked of a 2PLD or 3PND posterior, as sums over its nodes."""

import math

import numpy as np

from dose_env.models._power._nodes import (
    COUNT,
    LOWER,
    MASS,
    PULL,
    SHIFT,
    SIGMA,
    UPPER,
    UPPER_TAIL,
    WEIGHT,
    Nodes,
    Power,
)
from dose_env.models._power._sigma import least_squares, nearest_to_zero, scaled_tail
from dose_env.support import Floats, borrowing, clip, exp, inlined, kernel, log, normal_cdf, summing
from dose_env.trial import relative_error

_LOWEST_LOG_SPAN = -40.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL_ENDS = np.array([1e-7, 1e-3, 0.1, 0.9, 1 - 1e-3, 1 - 1e-7])  # as quantiles


@inlined
def log_span(power: Power, dose: float) -> float:
    return log(max((dose - power.min_dose) / power.dose_range, 1e-300))


@inlined
def _dose_at(power: Power, position: float) -> float:
    return power.min_dose + power.dose_range * exp(position)


@kernel
def mtd_cdf(power: Power, nodes: Nodes, dose: float) -> float:
    position = log_span(power, dose)
    if position >= 0 or dose <= power.min_dose:
        return 1.0 if position >= 0 else 0.0
    return clip(_cdf_and_density(nodes, position)[0], 0.0, 1.0)


@borrowing
def _cdf_and_density(nodes: Nodes, position: float) -> tuple[float, float]:
    """Of the MTD's log span."""
    cdf = density = 0.0
    for index, block in enumerate(nodes.blocks):
        if block.weight:
            steepness = exp(min(-block.exponent * position, 300.0))
            below, slope = _block_cdf(nodes.table[index], steepness)
            cdf += block.weight * below
            density += block.weight * slope * steepness * block.exponent
    return cdf, density


@summing
def _block_cdf(nodes: Floats, steepness: float) -> tuple[float, float]:
    cdf = slope = 0.0
    for k in range(nodes.shape[1]):
        lower, upper, scale = nodes[LOWER, k], nodes[UPPER, k], nodes[WEIGHT, k] / nodes[MASS, k]
        score = nodes[PULL, k] * steepness - nodes[SHIFT, k]
        tail, density = scaled_tail(clip(score, lower, upper), lower, upper)
        cdf += scale * (tail - nodes[UPPER_TAIL, k])
        slope += scale * density * nodes[PULL, k] * (score < upper)
    return cdf, slope


@kernel
def mtd_quantile(power: Power, nodes: Nodes, u: float) -> float:
    return _dose_at(power, _solve(nodes, u, *_rough_moments(nodes)))


@borrowing
def _solve(nodes: Nodes, u: float, centre: float, spread: float) -> float:
    """The log span at which the CDF is `u`, by Newton's method on its logit, within a bracket."""
    low, high, wanted = _LOWEST_LOG_SPAN, 0.0, log(u / (1 - u))
    position = clip(centre + spread * wanted / 1.75, low, -1e-3)
    for _ in range(100):
        cdf, density = _cdf_and_density(nodes, position)
        low, high = (position, high) if cdf < u else (low, position)
        step = math.inf
        if 0 < cdf < 1:
            miss = wanted - log(cdf / (1 - cdf))
            step = miss * cdf * (1 - cdf) / density
            # The error after a step is of the order of the square of the miss before it.
            if abs(miss) < 1e-4 and low <= position + step <= high:
                return position + step
        position = position + step if low < position + step < high else (low + high) / 2
        if high - low < 1e-13:
            break
    return position


@borrowing
def _rough_moments(nodes: Nodes) -> tuple[float, float]:
    """The mean and SD of the MTD's log span, well enough to start a search from."""
    mean = variance = 0.0
    for block in nodes.blocks:
        if block.weight:
            mean += block.weight * block.mtd_mean
    for block in nodes.blocks:
        if block.weight:
            variance += block.weight * (block.mtd_variance + (block.mtd_mean - mean) ** 2)
    return mean, math.sqrt(variance)


@kernel
def expected_error(power: Power, nodes: Nodes, dose: float) -> float:
    """By parts: the error's slope times the CDF below `dose`, and times its complement above."""
    centre, spread = _rough_moments(nodes)
    kink = max(log_span(power, dose), _LOWEST_LOG_SPAN)
    ends = [_solve(nodes, u, centre, spread) for u in _PANEL_ENDS]
    # Beyond the outer quantiles the integrand is zero, or else the CDF is 0 or 1 throughout.
    lowest, highest = _dose_at(power, ends[0]), _dose_at(power, ends[-1])
    total, floor = 0.0, power.error_floor
    if not lowest <= dose <= highest:
        total = relative_error(dose, clip(dose, lowest, highest), floor)
    _insert(ends, kink)
    if floor:
        _insert(ends, log_span(power, floor))
    for panel in range(len(ends) - 1):
        half = (ends[panel + 1] - ends[panel]) / 2
        for k in range(len(_PANEL_NODES) if half > 0 else 0):
            position = ends[panel] + half * (_PANEL_NODES[k] + 1)
            mtd, cdf = _dose_at(power, position), _cdf_and_density(nodes, position)[0]
            jacobian = half * (mtd - power.min_dose) * (dose / mtd**2 if mtd > floor else 1 / floor)
            total += _PANEL_WEIGHTS[k] * jacobian * (cdf if position < kink else 1 - cdf)
    return total


@kernel
def _insert(ends: list[float], position: float) -> None:
    """Add the end of a panel in its place, no further out than the outer ones."""
    inner, place = clip(position, ends[0], ends[-1]), 0
    while ends[place] < inner:
        place += 1
    ends.insert(place, inner)


@borrowing
def dlt_probability(power: Power, nodes: Nodes, dose: float) -> float:
    total = 0.0
    for index, block in enumerate(nodes.blocks):
        table, shape = nodes.table[index], exp(block.exponent * log_span(power, dose))
        gain = max(shape / block.root, 1e-100)
        for k in range(table.shape[1] if block.weight else 0):
            weight = block.weight * table[WEIGHT, k]
            if weight > 1e-10:
                offset = (block.fit * shape - power.threshold) / table[SIGMA, k]
                total += weight * _node_dlt_probability(table, k, offset, gain)
    return clip(total, 0.0, 1.0)


@summing
def _node_dlt_probability(nodes: Floats, k: int, offset: float, gain: float) -> float:
    """The mean of Φ(offset + gain × score) over a node's truncated normal score."""
    lower, upper = nodes[LOWER, k], nodes[UPPER, k]
    if lower < -6 and upper > 6:
        return normal_cdf(offset / math.sqrt(1 + gain * gain))
    peak = nearest_to_zero(lower, upper)
    if abs(peak) > 1e5:
        return normal_cdf(offset + gain * peak)
    # Integrate only where the density is not zero and Φ is neither 0 nor 1.
    reach = 30 / (math.sqrt(peak * peak + 30) + abs(peak))
    start, end = max(lower, peak - reach), min(upper, peak + reach)
    low, high = clip((-5.5 - offset) / gain, start, end), clip((5.5 - offset) / gain, start, end)
    half, total = (high - low) / 2, 0.0
    for j in range(len(_NODES)):
        score = low + half * (_NODES[j] + 1)
        density = exp(-0.5 * (score - peak) * (score + peak))
        total += _WEIGHTS[j] * density * normal_cdf(offset + gain * score)
    certain = scaled_tail(high, lower, upper)[0] - nodes[UPPER_TAIL, k] if high < end else 0.0
    return (half * total + certain) / nodes[MASS, k]


@borrowing
def summarise_posterior(
    power: Power, data: Floats, cohorts: int, nodes: Nodes, out: Floats
) -> None:
    """The MTD's α-quantile and median, then the features."""
    centre, spread = _rough_moments(nodes)
    out[0] = _dose_at(power, _solve(nodes, power.alpha, centre, spread))
    out[1] = _dose_at(power, _solve(nodes, 0.5, centre, spread))

    fit, root, residual = least_squares(power, data, cohorts, 1.0)
    n = sigma = mean = square = 0.0
    for k in range(cohorts):
        n += data[COUNT, k]
    for index, block in enumerate(nodes.blocks):
        if block.weight:
            sigma += block.weight * _mean_sigma(nodes.table[index])
            mean += block.weight * block.log_exponent
            square += block.weight * block.log_exponent**2
    out[2] = math.asinh(fit / power.threshold) / 2
    out[3] = log(root) / 4
    out[4] = log(1e-4 + 30 * math.sqrt(residual / max(n, 1.0)) / power.threshold) / 3
    out[5] = log(30 * sigma / power.threshold) / 3
    if power.delta:
        out[6] = math.asinh(mean / power.delta) / 2
        out[7] = math.sqrt(max(square - mean * mean, 0.0)) / power.delta


@summing
def _mean_sigma(nodes: Floats) -> float:
    total = 0.0
    for k in range(nodes.shape[1]):
        total += nodes[WEIGHT, k] * nodes[SIGMA, k]
    return total
