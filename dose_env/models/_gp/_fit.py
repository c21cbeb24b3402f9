"""The posterior of the length scale and σ, and the normal curve that goes with each pair."""

import math
from typing import NamedTuple

import numpy as np

from dose_env.models._gp._prior import KNOTS, LENGTHS, Prior, covariances
from dose_env.models._noise import NOISE_DEGREES
from dose_env.models._sampled import Seen
from dose_env.support import Floats, Records, exp, inlined, kernel, log

_SIGMAS, _NEGLIGIBLE = 48, 16.0


class Fit(NamedTuple):
    """The data, turned for each length scale into *readings* that are independent under it.

    A reading is a linear function of the curve less its prior mean, plus noise of SD σ.
    """

    probes: Floats  # (lengths, readings, knots + 1): those functions, in all but the last column
    gains: Floats  # (lengths, readings, knots): each reading's covariance with the curve
    variances: Floats  # (lengths, readings): of the functions, under the prior
    readings: Floats  # the same shape
    sigmas: Floats
    weights: Floats  # (lengths, sigmas)
    log_mass: float  # what the weights summed to


def fit_cohorts(prior: Prior, cohorts: Records[Seen]) -> Fit:
    table, patients = _design(cohorts, prior.slope_mean), cohorts["patients"].sum()
    scatter = prior.scatter + cohorts["scatter"].sum()
    if len(table) > KNOTS:  # there is no more to know than the curve's value at each knot
        table = np.asarray(np.linalg.qr(table, mode="r"))
        table, scatter = table[:KNOTS], scatter + table[KNOTS, KNOTS] ** 2
    gains, overlaps = _covary(table, covariances(prior).matrices)
    variances, bases = np.linalg.eigh(overlaps)
    turns, variances = bases.transpose(0, 2, 1), np.maximum(variances, 0)
    turned = turns @ table
    readings = turned[:, :, KNOTS].copy()
    sigmas, weights, log_mass = _weigh(variances, readings, scatter, patients + NOISE_DEGREES)
    return Fit(turned, turns @ gains, variances, readings, sigmas, weights, log_mass)


def predict(prior: Prior, fit: Fit, spans: Floats) -> Floats:
    """The curve's means, then its variances. Shape (2, spans, lengths, sigmas)."""
    arrays = fit.gains, fit.variances, fit.readings, fit.sigmas
    return _predict(prior.slope_mean, covariances(prior).matrices, *arrays, spans)


@kernel
def _predict(
    slope: float,
    matrices: Floats,
    gains: Floats,
    variances: Floats,
    readings: Floats,
    sigmas: Floats,
    spans: Floats,
) -> Floats:
    moments = np.empty((2, len(spans), LENGTHS, _SIGMAS))
    for place, span in enumerate(spans):
        left = min(int(span * (KNOTS - 1)), KNOTS - 2)
        right, share, rest = left + 1, _hat(span, left + 1), _hat(span, left)
        for length, matrix in enumerate(matrices):
            means, spreads = moments[0, place, length], moments[1, place, length]
            before = rest**2 * matrix[left, left] + share**2 * matrix[right, right]
            means[:], spreads[:] = slope * span, before + 2 * rest * share * matrix[left, right]
            for index, row in enumerate(gains[length]):
                gain = rest * row[left] + share * row[right]
                variance, reading = variances[length, index], readings[length, index]
                for k in range(len(sigmas)):
                    pull = gain / (variance + sigmas[k] ** 2)
                    means[k] += pull * reading
                    spreads[k] = max(spreads[k] - pull * gain, 0.0)
    return moments


@inlined
def _hat(span: float, knot: int) -> float:
    """A knot's weight in the curve's value at a span."""
    return max(1 - abs(span * (KNOTS - 1) - knot), 0.0)


@kernel
def _covary(table: Floats, matrices: Floats) -> tuple[Floats, Floats]:
    """The covariances of the table's rows with the curve, and with one another."""
    gains = np.zeros((LENGTHS, len(table), KNOTS))
    overlaps = np.zeros((LENGTHS, len(table), len(table)))
    for row in range(len(table)):
        for knot in range(KNOTS):
            for length in range(LENGTHS if table[row, knot] else 0):
                for other in range(KNOTS):
                    gains[length, row, other] += table[row, knot] * matrices[length, knot, other]
    for row in range(len(table)):
        for knot in range(KNOTS):
            for length in range(LENGTHS if table[row, knot] else 0):
                for other in range(len(table)):
                    overlaps[length, row, other] += table[row, knot] * gains[length, other, knot]
    return gains, overlaps


@kernel
def _design(cohorts: Records[Seen], slope: float) -> Floats:
    """A row for each cohort, with noise σ: its weight on each knot, then its miss of the line."""
    table = np.zeros((len(cohorts), KNOTS + 1))
    for row, cohort in enumerate(cohorts):
        root = math.sqrt(cohort.patients)
        for knot in range(KNOTS):
            table[row, knot] = root * _hat(cohort.span, knot)
        table[row, KNOTS] = root * (cohort.mean_response - slope * cohort.span)
    return table


@kernel
def _weigh(
    variances: Floats, readings: Floats, scatter: float, degrees: float
) -> tuple[Floats, Floats, float]:
    """Nodes evenly spaced over where log σ has weight, their weights, and the log of the mass."""
    low = 0.5 * math.log(scatter / degrees) - 2
    high = 0.5 * math.log(scatter + (readings[0] ** 2).sum()) + 6
    weights, squares = np.empty((LENGTHS, _SIGMAS)), np.empty(_SIGMAS)
    for _ in range(8):
        logs = np.linspace(low, high, _SIGMAS)
        for k in range(_SIGMAS):
            squares[k] = exp(2 * logs[k])
        for length in range(LENGTHS):
            row = weights[length]
            for k in range(_SIGMAS):
                row[k] = (readings.shape[1] - degrees) * logs[k] - 0.5 * scatter / squares[k]
            for index in range(readings.shape[1]):
                variance, misfit = variances[length, index], readings[length, index] ** 2
                for k in range(_SIGMAS):
                    row[k] -= 0.5 * (log(variance + squares[k]) + misfit / (variance + squares[k]))
        peak = weights.max()
        kept = np.flatnonzero((weights >= peak - _NEGLIGIBLE).sum(axis=0))
        if kept[-1] - kept[0] > _SIGMAS / 2:
            break
        low, high = logs[max(kept[0] - 1, 0)], logs[min(kept[-1] + 1, _SIGMAS - 1)]
    weights = np.exp(weights - peak)
    total = weights.sum()
    return np.sqrt(squares), weights / total, peak + math.log(total * (logs[1] - logs[0]))
