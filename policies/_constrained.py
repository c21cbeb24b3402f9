"""The least loss within a limit on a trial's mean DLTs, by a search on a Lagrange multiplier.

The optimum under a price of λ for each DLT has the least loss of any policy with as few DLTs. So
the answer is the optimum at the price that just meets the limit, or a mixture of two either side.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from dose_env.engine import (
    ConstrainedAnswer,
    Decide,
    Design,
    Status,
    Task,
    TrialBatch,
    Trials,
    Watcher,
    shipped_answer,
)
from dose_env.policies._base import BatchPolicy, NamedPolicy
from dose_env.policies._planners import BayesOptimal
from dose_env.policies._regret import optimal_loss
from dose_env.support import POLICY, Floats, Positive, Records, kernel, study_seeds, subkey, uniform
from dose_env.trial import SELECTION, Cohort

# The first prices to try, as multiples of the error's weight, until one meets the limit.
_PRICES = 0.0, 0.02, 0.04, 0.16, 2.5, 1000.0
# The search ends when the mixture can exceed the least loss by at most this share of it.
_GAP = 0.001
_MAX_HALVINGS = 12
# The trials that give each price's mean DLTs. No evaluation is likely to have their seed.
_CHUNKS, _LANES, _SEED = 50, 2000, 2**52 + 1


class ConstrainedOptimal(NamedPolicy):
    """The policy with the least expected loss, among those that keep a limit on DLTs.

    The answer for `DoseFinding-Constrained-v0` ships. Any other is searched for on first use,
    which solves about five tables.

    Args:
        cost_limit: The most DLTs that a trial may have, on average over the prior.
    """

    name: ClassVar[str] = "constrained-optimal"

    cost_limit: Positive = 0.4

    def for_batch(self, batch: TrialBatch) -> Decide:
        self.decide(batch)  # which solves the tables
        return self.decide

    def decide(self, batch: TrialBatch) -> Floats:
        return MixedOptima(_answer(batch.design, self.cost_limit)).decide(batch)


@dataclass(frozen=True)
class MixedOptima(BatchPolicy):
    """The policy of an answer. Each trial follows one of its two optima from start to end."""

    answer: ConstrainedAnswer

    def decide(self, batch: TrialBatch) -> Floats:
        careful = _best_at(self.answer.careful, batch)
        if not self.answer.bold_share:
            return careful
        is_bold = _draws(batch.statuses) < self.answer.bold_share
        return np.where(is_bold, _best_at(self.answer.bold, batch), careful)


class _Priced(NamedTuple):
    """The optimum at one price. `dlts` errs high, so that the answer does keep the limit."""

    price: float
    value: float
    dlts: float


def search_multiplier(design: Design, cost_limit: float) -> ConstrainedAnswer:
    """Bracket the price that meets the limit, and halve the bracket."""
    tried: list[_Priced] = []
    for price in _PRICES:
        tried.append(_try(design, price * (max(design.weights) or 1.0)))
        if tried[-1].dlts <= cost_limit:
            break
    else:
        raise ValueError(
            f"no policy keeps cost_limit={cost_limit:g}: the fewest DLTs that a trial can have "
            f"on average are about {tried[-1].dlts:.3g}"
        )

    def least_loss() -> float:
        return max(each.value - each.price * cost_limit for each in tried)

    bold, careful = tried[max(len(tried) - 2, 0)], tried[-1]
    for _ in range(_MAX_HALVINGS):
        if (careful.price - bold.price) * (bold.dlts - careful.dlts) / 4 <= _GAP * least_loss():
            break
        middle = _try(design, math.sqrt(bold.price * careful.price) or careful.price / 4)
        tried.append(middle)
        bold, careful = (bold, middle) if middle.dlts <= cost_limit else (middle, careful)
    share = 0.0 if bold is careful else (cost_limit - careful.dlts) / (bold.dlts - careful.dlts)
    return ConstrainedAnswer(
        cost_limit=cost_limit,
        least_loss=least_loss(),
        bold=bold.price,
        careful=careful.price,
        bold_share=share,
    )


@lru_cache(maxsize=16)
def _answer(design: Design, cost_limit: float) -> ConstrainedAnswer:
    return shipped_answer(_under_prior(design), cost_limit) or search_multiplier(design, cost_limit)


def _under_prior(design: Design) -> Task:
    weights = SELECTION if design.selection else design.weights
    return Task(design.model, "prior", design.protocol, weights)


@lru_cache(maxsize=16)
def _with_price(design: Design, price: float) -> Design:
    return replace(design, weights=design.weights._replace(dlt=design.weights.dlt + price))


def _best_at(price: float, batch: TrialBatch) -> Floats:
    design = _with_price(batch.design, price)
    priced = TrialBatch(design, batch.statuses, batch.beliefs, batch.dose_log, batch.toxicity_log)
    return BayesOptimal().decide(priced)


def _try(design: Design, price: float) -> _Priced:
    value, task, counts = optimal_loss(_with_price(design, price)), _under_prior(design), []
    for seeds in study_seeds(_SEED, range(_CHUNKS * _LANES)).reshape(_CHUNKS, _LANES):
        expected = _ExpectedDLTs()
        Trials.start(task, seeds).run(lambda batch: _best_at(price, batch), [expected])
        counts.append(expected.totals)
    dlts = np.concatenate(counts)
    return _Priced(price, value, dlts.mean() + 2 * dlts.std() / math.sqrt(len(dlts)))


class _ExpectedDLTs(Watcher):
    """Adds up each patient's chance of a DLT, which has the count's mean and less of its noise."""

    def __init__(self) -> None:
        self.totals = np.zeros(_LANES)

    def before(self, trials: Trials) -> None:
        batch, cohorts = trials.batch, Cohort.zeros(_LANES)
        cohorts["dose"], cohorts["patients"] = trials.requests.clip(batch.low, batch.high), 1
        self._risks = batch.beliefs.risks(cohorts)[:, 0]

    def after(self, trials: Trials) -> None:
        self.totals += trials.cohorts["patients"] * self._risks


@kernel
def _draws(statuses: Records[Status]) -> Floats:
    """A uniform number that is fixed for each whole trial."""
    draws = np.empty(len(statuses))
    for lane, status in enumerate(statuses):
        draws[lane] = uniform(subkey(status.key, POLICY), 0)
    return draws
