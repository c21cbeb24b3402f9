"""The density of the next cohort's responses, as a sum over a posterior's nodes."""

import math

import numpy as np

from dose_env.models._power._nodes import LOWER, MASS, SIGMA, UPPER, WEIGHT, Block, Nodes, Power
from dose_env.models._power._queries import log_span
from dose_env.models._power._sigma import nearest_to_zero, scaled_tail
from dose_env.support import SQRT_2PI, Floats, exp, kernel, log, summing


@kernel
def log_predictive(
    power: Power, nodes: Nodes, dose: float, size: int, mean: float, scatter: float
) -> float:
    unit, terms = power.response_unit, np.empty((len(nodes.blocks), nodes.table.shape[2]))
    for index, block in enumerate(nodes.blocks):
        shape = exp(block.exponent * log_span(power, dose))
        miss, gain = mean / unit - shape * block.fit, shape / block.root
        scaled = math.sqrt(size) * miss, math.sqrt(size) * gain, scatter / unit**2
        _log_terms(block, nodes.table[index], size, *scaled, terms[index])
    peak, total = terms.max(), 0.0
    for term in terms.ravel():
        total += exp(term - peak)
    return peak + math.log(total) - size * math.log(SQRT_2PI * unit)


@summing
def _log_terms(
    block: Block, nodes: Floats, size: int, miss: float, gain: float, scatter: float, out: Floats
) -> None:
    """In σ, the miss is `gain` times a node's truncated normal score, plus a standard normal."""
    widening = math.sqrt(1 + gain * gain)
    for k in range(len(out)):
        sigma, lower, upper = nodes[SIGMA, k], nodes[LOWER, k], nodes[UPPER, k]
        score, before = miss / (sigma * widening), nearest_to_zero(lower, upper)
        lower, upper = lower * widening - gain * score, upper * widening - gain * score
        mass = scaled_tail(lower, lower, upper)[0] - scaled_tail(upper, lower, upper)[0]
        after = nearest_to_zero(lower, upper)
        squares = scatter / sigma**2 + score**2 + (after - before) * (after + before)
        weight = block.weight * nodes[WEIGHT, k] * max(mass, 0.0) / (nodes[MASS, k] * widening)
        out[k] = log(weight) - size * log(sigma) - squares / 2
