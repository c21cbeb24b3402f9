"""`engine_losses` for 1PLD: the same rules, laid out so that the processor's vectors fill.

Counts are held as floats, since AVX2 cannot convert a vector of integers.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dose_env.engine import Status, policy_key
from dose_env.models import Line, evidence, information, mtd_of, quantile_of_sums
from dose_env.support import (
    PATIENTS,
    TRUTH,
    Floats,
    Records,
    borrowing,
    kernel,
    normal,
    random_bits,
    subkey,
    summing,
)
from dose_env.trial import (
    Rules,
    cohort_size,
    ewoc_dose,
    is_dlt,
    is_over,
    realized_cohort_cost,
    realized_final_cost,
)

# A block of paths stays in the processor's nearest cache.
_BLOCK = 256
_TABLE_BITS = 16


@cache
def normal_table() -> NDArray[np.float32]:
    """The patients of a path are drawn from these 65,536 quantiles, four from each random word.

    That is several times quicker than a formula, and no probability is off by more than 10⁻⁵.
    """
    from scipy.special import ndtri

    return ndtri((np.arange(2**_TABLE_BITS) + 0.5) / 2**_TABLE_BITS).astype(np.float32)


@kernel
def line_losses(
    packed: Records[Rules],
    lines: Records[Line],
    statuses: Records[Status],
    means: Floats,
    precisions: Floats,
    table: NDArray[np.float32],
    paths: int,
    lane: int,
    doses: Floats,
) -> Floats:
    """The mean remaining loss after each of `doses`, in one lane."""
    rules, line, status = packed[0], lines[0], statuses[lane]
    mean, precision, totals = means[lane], precisions[lane], np.zeros(len(doses))
    for first in range(0, paths, _BLOCK):
        size, key = min(_BLOCK, paths - first), subkey(policy_key(status), first)
        slopes, noise = np.empty(size), np.empty((max(rules.patients - status.n, 0), size))
        truths, spread = subkey(key, TRUTH), 1 / math.sqrt(precision)
        for path in range(size):
            slopes[path] = mean + spread * normal(truths, path)
        draw_patients(subkey(key, PATIENTS), table, noise.reshape(-1))
        totals += total_losses(rules, line, status, mean, precision, doses, slopes, noise)
    return totals / paths


@borrowing
def draw_patients(key: int, table: NDArray[np.float32], out: Floats) -> None:
    whole, mask = len(out) // 4, np.uint64(2**_TABLE_BITS - 1)
    for word in range(whole):
        bits = random_bits(key, word)
        for k in range(4):
            out[np.uint64(4 * word + k)] = table[(bits >> np.uint64(_TABLE_BITS * k)) & mask]
    for place in range(4 * whole, len(out)):
        out[place] = table[random_bits(key, place) & mask]


@kernel
def total_losses(
    rules: Rules,
    line: Line,
    status: Status,
    mean: float,
    precision: float,
    doses: Floats,
    slopes: Floats,
    noise: Floats,
) -> Floats:
    """Each dose's total loss over these paths. `noise` is (patients left, paths)."""
    paths, totals = len(slopes), np.empty(len(doses))
    dose, losses, sums = np.empty(paths), np.empty(paths), np.empty(paths)
    precisions, responses, mtds = np.empty(paths), np.empty(paths), np.empty(paths)
    dlts, new_dlts = np.empty(paths), np.empty(paths)
    for path in range(paths):
        mtds[path] = mtd_of(line, slopes[path])
    for index, first_dose in enumerate(doses):
        for path in range(paths):
            dose[path], losses[path], dlts[path] = first_dose, 0.0, status.dlts
            sums[path], precisions[path] = mean * precision, precision
        for n in range(status.n, rules.patients, rules.cohort_size):
            size = cohort_size(rules, n)
            _treat(rules, line, dose, slopes, noise[n - status.n :][:size], responses, new_dlts)
            _charge(rules, n, float(size), dose, mtds, new_dlts, dlts, losses)
            if n + size < rules.patients:
                _advance(rules, line, n + size, size, responses, dlts, sums, precisions, dose)
        for path in range(paths):
            losses[path] += realized_final_cost(rules, dose[path], mtds[path])
        totals[index] = _sum(losses)
    return totals


@summing
def _sum(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@borrowing
def _treat(
    rules: Rules,
    line: Line,
    dose: Floats,
    slopes: Floats,
    noise: Floats,
    totals: Floats,
    dlts: Floats,
) -> None:
    for patient in range(len(noise)):
        for path in range(len(dose)):
            mean = slopes[path] * (dose[path] - line.min_dose)
            response = mean + line.sigma * noise[patient, path]
            totals[path] = response + (totals[path] if patient else 0.0)
            dlts[path] = (1.0 if is_dlt(rules, response) else 0.0) + (
                dlts[path] if patient else 0.0
            )


@borrowing
def _charge(
    rules: Rules,
    n: int,
    size: float,
    dose: Floats,
    mtds: Floats,
    new_dlts: Floats,
    dlts: Floats,
    losses: Floats,
) -> None:
    """A path that has stopped is still computed, to keep the loop branch-free, but is free."""
    for path in range(len(dose)):
        cost = realized_cohort_cost(rules, new_dlts[path], size, dose[path], mtds[path])
        losses[path] += 0.0 if is_over(rules, n, dlts[path]) else cost
        dlts[path] += new_dlts[path]


@borrowing
def _advance(
    rules: Rules,
    line: Line,
    n: int,
    size: int,
    totals: Floats,
    dlts: Floats,
    sums: Floats,
    precisions: Floats,
    dose: Floats,
) -> None:
    for path in range(len(dose)):
        given = dose[path]
        weighted = sums[path] + evidence(line, given, totals[path])
        precision = precisions[path] + information(line, given, size)
        proposal = ewoc_dose(rules, given, quantile_of_sums(line, weighted, precision))
        sums[path], precisions[path] = weighted, precision
        dose[path] = given if is_over(rules, n, dlts[path]) else proposal
