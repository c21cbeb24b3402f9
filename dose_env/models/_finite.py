"""The "curves" model: a finite prior over curves of risk, for binary outcomes at levels."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from dose_env.models._batch import BeliefBatch, CompiledBelief
from dose_env.models._belief import Model, check_cohort, over_doses, over_probabilities
from dose_env.support import (
    Bools,
    Floats,
    Ints,
    Number,
    Records,
    borrowing,
    exp,
    inlined,
    kernel,
    summing,
    uniform,
)
from dose_env.trial import (
    STOP,
    Cohort,
    Risk,
    RiskCurves,
    RiskTable,
    Rules,
    TrialProtocol,
    on_toxicity_scale,
    place_of,
    relative_errors,
)

MAX_CURVES = 10_000

# A risk of 0 or 1 is taken as this near to it, so that no outcome is left without a posterior.
_NEAR = 1e-300, 1 - 2**-53

#: Equal weights often add up to a quantile's probability exactly, so rounding must not decide.
QUANTILE_SLACK = 1e-12


class FiniteCurves(Model):
    """The truth is one of some equally likely curves, each a DLT probability at every level.

    Args:
        risks: A row for each curve.
        right: For each curve, the doses that count as a right choice: `[]` if none is tolerable.
            By default, the level whose risk is nearest the target. Its MTD is the highest of them.
    """

    name: ClassVar[str] = "curves"
    outcome: ClassVar[str] = "binary"

    risks: Annotated[tuple[tuple[Risk, ...], ...], Field(min_length=1, max_length=MAX_CURVES)]
    right: tuple[tuple[Number, ...], ...] | None = None

    @model_validator(mode="after")
    def _check_right(self) -> Self:
        if self.right is not None and len(self.right) != len(self.risks):
            raise ValueError(f"right has {len(self.right)} entries, for {len(self.risks)} curves")
        return self

    def prior(self, protocol: TrialProtocol) -> "FiniteBelief":
        right = [None] * len(self.risks) if self.right is None else self.right
        table = RiskTable(on_toxicity_scale(protocol), self.risks, right)
        return FiniteBelief(table, np.zeros(len(self.risks)))


class FiniteBelief(CompiledBelief):
    """A weight for each curve of `table`. Its features are each choice's chance of being right."""

    def __init__(self, table: RiskTable, log_weights: Floats) -> None:
        super().__init__(table.protocol)
        self.table, self.log_weights = table, log_weights
        self.weights = np.exp(log_weights - log_weights.max())
        self.weights /= self.weights.sum()
        levels = [f"right_level{k}" for k in range(1, len(table.levels) + 1)]
        vars(self)["feature_names"] = *levels, "right_none"

    def __repr__(self) -> str:
        return f"FiniteBelief(mtd_median={self.mtd_quantile(0.5):.6g})"

    @over_probabilities
    def mtd_quantile(self, u: float) -> float:
        order = self.table.mtds.argsort()
        return _quantile(self.table.mtds, order, self.weights, u)

    @over_doses
    def mtd_cdf(self, dose: float) -> float:
        return self._chance(self.table.mtds <= dose)

    @over_doses
    def overdose_probability(self, dose: float) -> float:
        return self._chance(self.table.mtds < dose)

    @over_doses
    def excess_risk_probability(self, dose: float) -> float:
        """A right level counts as within the target, even where its risk is a little above."""
        return self._chance((self.table.mtds < dose) | self.table.right[:, -1])

    @over_doses
    def dlt_probability(self, dose: float) -> float:
        return self._chance(self.table.risks[:, self.table.level(dose)])

    @over_doses
    def expected_error(self, dose: float) -> float:
        return float(self.weights @ relative_errors(self.protocol, dose, self.table.mtds))

    def sample(self, size: int, rng: np.random.Generator) -> RiskCurves:
        return self.sample_by_key(rng.integers(2**63, size=size))

    def sample_by_key(self, keys: Ints) -> RiskCurves:
        return self.table.curves(_draw(self.weights.cumsum(), keys))

    def update(self, dose: float, responses: ArrayLike) -> Self:
        seen = check_cohort(self.protocol, dose, responses)
        toxic, spared = log_likelihoods(self.table)[:, self.table.level(dose)]
        dlts = seen.sum()
        return type(self)(
            self.table, self.log_weights + (dlts * toxic + (len(seen) - dlts) * spared)
        )

    def features(self) -> Floats:
        return self.weights @ self.table.right

    def mtd_atoms(self) -> Floats:
        return np.unique(self.table.mtds)

    def as_batch(self, lanes: int) -> "FiniteBatch":
        return FiniteBatch(self, lanes)

    def _chance(self, given_curve: NDArray) -> float:
        return min(float(self.weights @ given_curve), 1.0)


class FiniteBatch(BeliefBatch):
    """`log_weights` and `weights` have shape (lanes, curves)."""

    def __init__(self, start: FiniteBelief, lanes: int) -> None:
        self._start, self._table = start, start.table
        self._logs = log_likelihoods(start.table)
        # Each curve's highest right level, as a dose; and STOP, below them all, for none.
        self._tops = np.where(start.table.right[:, -1], STOP, start.table.mtds)
        self._order = self._tops.argsort()
        self.log_weights, self.weights = np.empty((2, lanes, len(start.weights)))
        self.quantile = np.empty(lanes)
        self._start_bound = self._bound_of(start)
        self._put(np.arange(lanes), start, self._start_bound)

    def __getitem__(self, lane: int) -> FiniteBelief:
        return FiniteBelief(self._table, self.log_weights[lane].copy())

    def restart(self, lanes: Ints, seeds: Ints) -> None:
        self._put(lanes, self._start, self._start_bound)

    def resume(self, lanes: Ints, seeds: Ints, belief: FiniteBelief) -> None:
        self._put(lanes, belief, self._bound_of(belief))

    def update(self, cohorts: Records[Cohort], responses: Floats) -> None:
        table = self._table
        _update(table.levels, table.tolerance, self._logs, cohorts, self.log_weights, self.weights)
        self.quantile = self._bounds(self._quantiles(self._table.protocol.alpha))

    def risks(self, cohorts: Records[Cohort]) -> Floats:
        table, levels = self._table, self._table.level(cohorts["dose"])
        given_curve = np.array([table.risks.T[levels], table.overdoses.T[levels]])
        return np.einsum("klc,lc,l->lk", given_curve, self.weights, cohorts["patients"] > 0)

    def expected_errors(self, doses: Floats, wanted: Bools) -> Floats:
        errors, table = np.zeros(len(doses)), self._table
        for dose in np.unique(doses[wanted]).tolist():
            lanes = wanted & (doses == dose)
            errors[lanes] = self.weights[lanes] @ relative_errors(table.protocol, dose, table.mtds)
        return errors

    def right_chances(self, choices: Floats, wanted: Bools) -> Floats:
        right = self._table.right.T[self._table.level(choices)]
        return (self.weights * right).sum(axis=1) * wanted

    def median_choices(self, rules: Records[Rules]) -> Floats:
        return self._quantiles(0.5)

    def describe(self) -> Floats:
        medians = self._quantiles(0.5).clip(self._table.protocol.min_dose)
        chances = np.einsum("lc,cr->rl", self.weights, self._table.right)
        return np.array([medians, *chances])

    def _put(self, lanes: Ints, belief: FiniteBelief, bound: float) -> None:
        self.log_weights[lanes], self.weights[lanes] = belief.log_weights, belief.weights
        self.quantile[lanes] = bound

    def _bound_of(self, belief: FiniteBelief) -> float:
        alpha = self._table.protocol.alpha
        return self._bounds(_quantile(self._tops, self._order, belief.weights, alpha))

    def curve_bounds(self) -> Floats:
        """What `quantile` would be if each curve were known to be the true one."""
        return self._bounds(self._tops)

    def _quantiles(self, u: float) -> Floats:
        return _quantiles(self._tops, self._order, self.weights, u)

    def _bounds(self, tops: Any) -> Any:
        """A level that is itself the MTD is tolerable, so the bound lies just above it."""
        protocol = self._table.protocol
        return np.maximum(tops + 2 * protocol.margin, protocol.min_dose)


def log_likelihoods(table: RiskTable) -> Floats:
    """Shape (2, levels, curves): that of a DLT, and that of none."""
    risks = table.risks.T.clip(*_NEAR)
    return np.array([np.log(risks), np.log1p(-risks)], order="C")


@borrowing
def _update(
    levels: Floats,
    tolerance: float,
    logs: Floats,
    cohorts: Records[Cohort],
    log_weights: Floats,
    weights: Floats,
) -> None:
    for lane in range(len(cohorts)):
        cohort, level = cohorts[lane], place_of(levels, tolerance, cohorts[lane].dose)
        if cohort.patients:
            spared = cohort.patients - cohort.dlts
            for k in range(weights.shape[1]):
                log_weights[lane, k] += cohort.dlts * logs[0, level, k] + spared * logs[1, level, k]
            _normalise(log_weights[lane], weights[lane])


@summing
def _normalise(log_weights: Floats, weights: Floats) -> None:
    """Seeking the greatest log weight is slow, so that waits until all of them are tiny."""
    while True:
        total = 0.0
        for k in range(len(weights)):
            weights[k] = exp(log_weights[k])
            total += weights[k]
        if total > 1e-100:
            break
        peak = -math.inf
        for k in range(len(weights)):
            peak = max(peak, log_weights[k])
        for k in range(len(weights)):
            log_weights[k] -= peak
    for k in range(len(weights)):
        weights[k] *= 1 / total


@inlined
def _quantile(values: Floats, order: Ints, weights: Floats, u: float) -> float:
    total = 0.0
    for k in order:
        total += weights[k]
        if total >= u - QUANTILE_SLACK:
            return values[k]
    return values[order[-1]]


@kernel
def _quantiles(values: Floats, order: Ints, weights: Floats, u: float) -> Floats:
    quantiles = np.empty(len(weights))
    for lane in range(len(weights)):
        quantiles[lane] = _quantile(values, order, weights[lane], u)
    return quantiles


@kernel
def _draw(running: Floats, keys: Ints) -> Ints:
    index = np.empty(len(keys), np.int64)
    for lane, key in enumerate(keys):
        index[lane] = np.searchsorted(running, uniform(key, 0) * running[-1])
    return index
