"""The axes of a continuation table, and cubic interpolation on them.

A table has shape (stages, doses, precisions, gaps, DLT counts). The *gap* is the distance from
the dose up to the MTD's median. Most sharp features of the loss sit at a fixed gap (the MTD
itself, and the edge of what the cap can still reach), so that the other axes can be coarse.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dose_env.models import Line, information
from dose_env.support import (
    Floats,
    Record,
    Records,
    asinh,
    by_attribute,
    clip,
    inlined,
    kernel,
    log,
)
from dose_env.trial import Rules

Continuation = NDArray[np.float32]


class Axes(Record):
    stages: int
    doses: int
    precisions: int
    gaps: int
    counts: int
    dose_bend: float  # dose nodes crowd within this distance of the lowest dose
    dose_scale: float
    anchor: int  # precision is relative to the prior's and that of this many patients
    precision_origin: float
    precision_scale: float
    gap_bend: float  # gap nodes crowd within this distance of zero
    gap_origin: float
    gap_density: float  # nodes for each factor of e in the gap
    spread_nodes: float  # more nodes, over this span of gaps
    spread_span: float
    shallow: float  # the slopes between which the median is the MTD's own
    steep: float


_DOSE_NODES = 84
_PRECISION_NODES_PER_E_FOLD = 2.8
_GAP_NODES_PER_E_FOLD = 6.0
_GAP_NODES_IN_RANGE = 40.0
_USUAL_FINAL_SD = 0.005
_USUAL_STAGES = 15


class Grid(NamedTuple):
    """Arrays of length one for the three records, and the gap at each node."""

    rules: Records[Rules]
    line: Records[Line]
    axes: Records[Axes]
    gaps: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        names = "stages", "doses", "precisions", "gaps", "counts"
        return tuple(self.axes[name].item() for name in names)


def make_grid(packed: Records[Rules], lines: Records[Line]) -> Grid:
    """Axes that cover every state that this task can reach. Others take the nearest edge."""
    packed_axes = Axes.zeros(1)
    rules, line, axes = by_attribute(packed), by_attribute(lines), by_attribute(packed_axes)
    width, prior_sd = rules.dose_range, line.prior_precision**-0.5
    axes.stages = -(-rules.patients // rules.cohort_size)
    axes.counts = rules.max_dlts + 1 if rules.max_dlts < rules.patients else 1

    # The nodes must resolve the MTD's posterior at its sharpest. This is its relative SD then.
    final_sd = line.sigma / math.sqrt(rules.patients) / line.mean_at_mtd
    sharpness = np.clip(math.sqrt(_USUAL_FINAL_SD / final_sd), 1, 2)

    # Errors along the precision axis add up over a long trial. If it is also noisy, the loss is
    # smooth along the dose axis, which can spare the nodes.
    trade = np.clip(min(axes.stages / _USUAL_STAGES, final_sd / _USUAL_FINAL_SD / 2), 1, 2.5)
    trade = 1 if rules.level_count else trade

    # Below this span a cohort says less than the prior does, and so the loss changes quickly.
    informative = line.sigma / prior_sd / math.sqrt(rules.cohort_size)
    axes.doses = max(rules.level_count, 4) if rules.level_count else _DOSE_NODES * sharpness / trade
    axes.dose_bend = np.clip(informative, width / 1000, width)
    axes.dose_scale = (axes.doses - 1) / _warp_dose(rules, axes, line.max_dose)

    axes.anchor, axes.precision_origin, e_folds = _precision_range(rules, line)
    axes.precisions = max(math.ceil(_PRECISION_NODES_PER_E_FOLD * trade**0.6 * e_folds) + 1, 4)
    axes.precision_scale = (axes.precisions - 1) / e_folds

    axes.shallow = line.mean_at_mtd / width
    axes.steep = max(line.prior_mean + 5 * prior_sd, 20 * axes.shallow)
    low_mtd = median_span(line, axes, line.prior_mean + 2 * prior_sd)
    axes.gap_bend = min(2 * low_mtd, width) * min(0.75 * final_sd, 0.05)
    # Levels make the loss jump along this axis, and leave time for many more nodes on it.
    refinement = np.clip(64 / axes.doses, 1, 6) if rules.level_count else 1
    # Without Only Escalation, a sharp belief can sit far above the dose.
    axes.spread_span = width if rules.only_escalation else 2.2 * width
    axes.spread_nodes = _GAP_NODES_IN_RANGE * axes.spread_span / width * refinement * sharpness
    axes.gap_density = _GAP_NODES_PER_E_FOLD * refinement
    widest = median_span(line, axes, min(line.prior_mean - 5 * prior_sd, 0.0))
    axes.gap_origin = -gap_position(axes, -width)
    axes.gaps = math.ceil(gap_position(axes, widest)) + 1
    return Grid(packed, lines, packed_axes, _gap_nodes(axes, 10 * widest))


@inlined
def median_span(line: Line, axes: Axes, slope: float) -> float:
    """The MTD's median less the lowest dose, continued along its tangents for extreme slopes."""
    inner = clip(slope, axes.shallow, axes.steep)
    return line.mean_at_mtd / inner * (2 - slope / inner)


@inlined
def slope_at(line: Line, axes: Axes, span: float) -> float:
    """The inverse of `median_span`."""
    inner = clip(span, line.mean_at_mtd / axes.steep, line.mean_at_mtd / axes.shallow)
    return line.mean_at_mtd / inner * (2 - span / inner)


@inlined
def gap_position(axes: Axes, gap: float) -> float:
    """Nodes thin out geometrically from a gap of zero, with more spread over the dose range."""
    share = 2.5 * gap / axes.spread_span - 0.6
    spread = 0.5 * axes.spread_nodes * share / math.sqrt(1 + share * share)
    return axes.gap_origin + axes.gap_density * asinh(gap / axes.gap_bend) + spread


@kernel
def _gap_nodes(axes: Axes, bound: float) -> Floats:
    gaps = np.empty(axes.gaps)
    for node in range(axes.gaps):
        low, high = -bound, bound
        for _ in range(100):
            gaps[node] = middle = (low + high) / 2
            low, high = (middle, high) if gap_position(axes, middle) < node else (low, middle)
    return gaps


def _precision_range(rules: Rules, line: Line) -> tuple[int, float, float]:
    """The anchor, start and length of the shorter of two axes for the log of the precision.

    Under a cap and Only Escalation the data so far are worth a few cohorts at the next dose, so
    the precision is best measured against one such cohort. Otherwise it is against the prior.
    """

    def ratio(dose: float, patients: int) -> float:
        return 1 + information(line, max(dose, line.min_dose), patients) / line.prior_precision

    size, whole = rules.cohort_size, math.log(ratio(line.max_dose, rules.patients))
    doses = np.linspace(line.min_dose, line.max_dose, 200)
    least = min(ratio(dose - rules.max_step, size) / ratio(dose, size) for dose in doses)
    start = math.log(least) - 0.2
    length = math.log(math.ceil(rules.patients / size)) - start
    return (size, start, length) if rules.only_escalation and length < whole else (0, 0.0, whole)


@inlined
def precision_position(line: Line, axes: Axes, dose: float, precision: float) -> float:
    unit = line.prior_precision + information(line, dose, axes.anchor)
    return axes.precision_scale * (log(precision / unit) - axes.precision_origin)


@inlined
def precision_node(line: Line, axes: Axes, dose: float, node: int) -> float:
    unit = line.prior_precision + information(line, dose, axes.anchor)
    return unit * math.exp(axes.precision_origin + node / axes.precision_scale)


@inlined
def _warp_dose(rules: Rules, axes: Axes, dose: float) -> float:
    span = dose - rules.min_dose
    return span / rules.dose_range + 0.06 * log(1 + span / axes.dose_bend)


@inlined
def dose_position(rules: Rules, axes: Axes, stage: int, dose: float) -> tuple[float, int, int]:
    """A dose's place on its axis, and the first and last node that may be used to interpolate.

    The loss has a true kink at the dose from which the cap just reaches the top of the range. A
    cubic across it would dip, so each stage puts a node there, and the two sides never mix.
    """
    last = axes.doses - 1
    if rules.level_count:
        nearest = 0
        for index in range(1, rules.level_count):
            nearest += 2 * dose > rules.levels[index - 1] + rules.levels[index]
        return float(nearest), 0, last
    position = axes.dose_scale * _warp_dose(rules, axes, dose)
    kink_dose = max(rules.ceiling - (axes.stages - 1 - stage) * rules.max_step, rules.min_dose)
    kink = axes.dose_scale * _warp_dose(rules, axes, kink_dose)
    if not 0.5 < kink < last - 0.5:
        return position, 0, last
    node = min(max(int(kink + 0.5), 3), last - 3)
    if position < kink:
        return position * node / kink, 0, node
    return node + (position - kink) * (last - node) / (last - kink), node, last


@kernel
def dose_node(rules: Rules, axes: Axes, stage: int, node: int) -> float:
    if rules.level_count:
        return rules.levels[min(node, rules.level_count - 1)]
    low, high = rules.floor, rules.ceiling
    for _ in range(60):
        middle = (low + high) / 2
        below = dose_position(rules, axes, stage, middle)[0] < node
        low, high = (middle, high) if below else (low, middle)
    return high


@inlined
def between_nodes(position: float) -> tuple[int, float]:
    """The node below a non-negative position, and the share of the way to the next."""
    return int(position), position - int(position)


@inlined
def stencil(
    position: float, first: int, last: int
) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four nodes, and their weights in Lagrange's cubic. Past an end it is flat."""
    position = clip(position, first, last)
    start = min(max(int(position) - 1, first), last - 3)
    x = position - start
    outer, inner = x * (x - 3) / 2, (x - 1) * (x - 2) / 6
    return start, (-inner * (x - 3), outer * (x - 2), -outer * (x - 1), inner * x)
