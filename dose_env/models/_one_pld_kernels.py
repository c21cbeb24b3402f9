"""1PLD's posterior in closed form: a normal slope, known by its mean and its precision."""

import math

import numpy as np

from dose_env.support import (
    Bools,
    Floats,
    Ints,
    Record,
    Records,
    asinh,
    borrowing,
    exp,
    in_place,
    inlined,
    kernel,
    log,
    normal,
    normal_cdf,
    normal_pdf,
    summing,
)
from dose_env.trial import Cohort, relative_error, respond


class Line(Record):
    """What all beliefs of one 1PLD task share."""

    min_dose: float
    max_dose: float
    threshold: float
    error_floor: float
    sigma: float
    mean_at_mtd: float  # the paper's A
    alpha_score: float  # Φ⁻¹(1 − α)
    prior_mean: float
    prior_precision: float


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_TAIL = 8.0  # standard deviations beyond which the slope has no mass worth counting


@inlined
def mtd_of(line: Line, slope: float) -> float:
    return _mtd_of_ratio(line, slope, 1.0)


@inlined
def _mtd_of_ratio(line: Line, rise: float, run: float) -> float:
    """A slope too shallow to reach the target risk, or negative, puts the MTD at the top."""
    dose = min(line.min_dose + line.mean_at_mtd * run / rise, line.max_dose)
    return dose if rise > 0 else line.max_dose


@inlined
def slope_of(line: Line, mtd: float) -> float:
    return line.mean_at_mtd / (mtd - line.min_dose)


@inlined
def information(line: Line, dose: float, size: int) -> float:
    """What a cohort adds to the slope's precision."""
    return size * (dose - line.min_dose) ** 2 * (1 / line.sigma**2)


@inlined
def updated(
    line: Line, mean: float, precision: float, dose: float, size: int, response: float
) -> tuple[float, float]:
    """The slope's mean and precision after a cohort whose mean response was `response`."""
    span = dose - line.min_dose
    precision += information(line, dose, size)
    gain = size * span * (1 / line.sigma**2) / precision
    return mean + gain * (response - mean * span), precision


@inlined
def alpha_quantile(line: Line, mean: float, precision: float) -> float:
    return mtd_of(line, mean + line.alpha_score / math.sqrt(precision))


@inlined
def evidence(line: Line, dose: float, total_response: float) -> float:
    """What a cohort adds to the slope's mean times its precision."""
    return (dose - line.min_dose) * total_response * (1 / line.sigma**2)


@inlined
def quantile_of_sums(line: Line, weighted: float, precision: float) -> float:
    """`alpha_quantile` from the mean times the precision: one division, where updating the mean
    and calling that takes three.
    """
    scaled_slope = weighted + line.alpha_score * math.sqrt(precision)
    return _mtd_of_ratio(line, scaled_slope, precision)


@inlined
def dlt_probability(line: Line, mean: float, precision: float, dose: float) -> float:
    span = dose - line.min_dose
    spread = math.sqrt(line.sigma**2 + span**2 / precision)
    return normal_cdf((mean * span - line.threshold) / spread)


@inlined
def overdose_probability(line: Line, mean: float, precision: float, dose: float) -> float:
    return normal_cdf((mean - slope_of(line, dose)) * math.sqrt(precision))


@kernel
def expected_error(line: Line, mean: float, precision: float, dose: float) -> float:
    """The point mass at the top of the range, and the smooth parts either side of `dose`."""
    at_top = 1 - overdose_probability(line, mean, precision, line.max_dose)
    shallowest, kink = slope_of(line, line.max_dose), slope_of(line, dose)
    if line.error_floor:
        return at_top * (1 - dose / line.max_dose) + _error_from_zero(line, mean, precision, dose)
    return (
        at_top * (1 - dose / line.max_dose)
        - _signed_error(line, mean, precision, dose, shallowest, kink)
        + _signed_error(line, mean, precision, dose, kink, math.inf)
    )


@summing
def _signed_error(
    line: Line, mean: float, precision: float, dose: float, low: float, high: float
) -> float:
    """The integral of dose / MTD − 1 over slopes from `low` to `high`.

    1 / MTD has a pole at a negative slope, which is near when the prior is vague. Gauss–Legendre
    nodes in the logarithm of the distance to that pole are not troubled by it.
    """
    root = math.sqrt(precision)
    low, high = max(low, mean - _TAIL / root), min(high, mean + _TAIL / root)
    if high <= low:
        return 0.0
    distance = low + line.mean_at_mtd / line.min_dose
    half_width = 0.5 * math.log1p((high - low) / distance)
    total = 0.0
    for k in range(len(_NODES)):
        stretched = distance * exp(half_width * (_NODES[k] + 1))
        slope = low + (stretched - distance)
        error = dose * slope / line.min_dose - stretched  # times the Jacobian, `stretched`
        total += _WEIGHTS[k] * error * normal_pdf((slope - mean) * root)
    return total * half_width * root


@borrowing
def _error_from_zero(line: Line, mean: float, precision: float, dose: float) -> float:
    """The smooth parts where the range starts at zero. The error's floor adds a second kink."""
    root, total = math.sqrt(precision), 0.0
    kinks = slope_of(line, dose), slope_of(line, line.error_floor)
    ends = slope_of(line, line.max_dose), min(kinks), max(kinks), math.inf
    for piece in range(3):
        low, high = max(ends[piece], mean - _TAIL / root), min(ends[piece + 1], mean + _TAIL / root)
        half_width = 0.5 * math.log(high / low) if low < high else 0.0
        for k in range(len(_NODES) if low < high else 0):
            slope = low * exp(half_width * (_NODES[k] + 1))
            error = relative_error(dose, mtd_of(line, slope), line.error_floor)
            total += _WEIGHTS[k] * half_width * slope * error * normal_pdf((slope - mean) * root)
    return total * root


@kernel
def draw_lanes(
    lines: Records[Line], mean: float, precision: float, keys: Ints
) -> tuple[Floats, Floats, Floats]:
    """An MTD, a noise level and a slope for each key."""
    line, drawn = lines[0], np.empty((3, len(keys)))
    for lane in range(len(keys)):
        slope = mean + normal(keys[lane], 0) / math.sqrt(precision)
        drawn[0, lane], drawn[1, lane], drawn[2, lane] = mtd_of(line, slope), line.sigma, slope
    return drawn[0], drawn[1], drawn[2]


@in_place
def respond_lanes(
    cohorts: Records[Cohort],
    slopes: Floats,
    min_dose: float,
    sigmas: Floats,
    noise: Floats,
    out: Floats,
) -> None:
    for lane in range(len(cohorts)):
        mean = slopes[lane] * (cohorts[lane].dose - min_dose)
        respond(cohorts[lane], lane, mean, sigmas[lane], noise, out)


@in_place
def set_lanes(
    lines: Records[Line],
    lanes: Ints,
    mean: float,
    precision: float,
    means: Floats,
    precisions: Floats,
    quantiles: Floats,
) -> None:
    quantile = alpha_quantile(lines[0], mean, precision)
    for lane in lanes:
        means[lane], precisions[lane], quantiles[lane] = mean, precision, quantile


@in_place
def update_lanes(
    lines: Records[Line],
    cohorts: Records[Cohort],
    means: Floats,
    precisions: Floats,
    quantiles: Floats,
) -> None:
    line = lines[0]
    for lane in range(len(cohorts)):
        cohort = cohorts[lane]
        if cohort.patients:
            means[lane], precisions[lane] = updated(
                line,
                means[lane],
                precisions[lane],
                cohort.dose,
                cohort.patients,
                cohort.mean_response,
            )
    # This loop stands alone so that it vectorises.
    for lane in range(len(cohorts)):
        quantiles[lane] = alpha_quantile(line, means[lane], precisions[lane])


@kernel
def risks_of_lanes(
    lines: Records[Line], cohorts: Records[Cohort], means: Floats, precisions: Floats
) -> Floats:
    line, risks = lines[0], np.zeros((len(cohorts), 2))
    for lane in range(len(cohorts)):
        if cohorts[lane].patients:
            dose = cohorts[lane].dose
            risks[lane, 0] = dlt_probability(line, means[lane], precisions[lane], dose)
            risks[lane, 1] = overdose_probability(line, means[lane], precisions[lane], dose)
    return risks


@kernel
def errors_of_lanes(
    lines: Records[Line], doses: Floats, wanted: Bools, means: Floats, precisions: Floats
) -> Floats:
    errors = np.zeros(len(doses))
    for lane in range(len(doses)):
        if wanted[lane]:
            errors[lane] = expected_error(lines[0], means[lane], precisions[lane], doses[lane])
    return errors


@in_place
def describe_lanes(lines: Records[Line], means: Floats, precisions: Floats, out: Floats) -> None:
    line = lines[0]
    for lane in range(len(means)):
        out[0, lane] = mtd_of(line, means[lane])
        out[1, lane] = asinh((means[lane] - line.prior_mean) * math.sqrt(line.prior_precision))
        out[2, lane] = 0.1 * log(precisions[lane] / line.prior_precision)
