"""The belief state of one trial, as users and their policies see it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dose_env._protocol import MAX_PATIENTS, TrialProtocol
from dose_env._rules import cohorts_left, is_dlt, protocol_interval
from dose_env._states import STATE, States, policy_key, settle
from dose_env._streams import BELIEF, DECISIONS, as_seed, subkey
from dose_env._task import Design, ModelLike, ProtocolLike, WeightsLike
from dose_env._types import Floats, Records
from dose_env._weights import Weights
from dose_env.models._belief import Belief, Model, check_patients


@dataclass(frozen=True, eq=False)
class TrialState:
    """An immutable snapshot of a trial between cohorts. It holds no truth.

    Get one from `env.unwrapped.state` or `TrialState.from_history`.

    Attributes:
        belief: The posterior.
        n: The patients so far.
        dlts: The DLTs so far.
        last_dose: The last patient's dose, or the starting dose before the first.
        admissible: The lowest and highest dose that the next cohort may get. Once the trial is
            done, both are the last dose.
        done: Whether the trial has ended.
        doses, responses: One entry for each patient, read-only.
    """

    belief: Belief
    n: int
    dlts: int
    last_dose: float
    admissible: tuple[float, float]
    done: bool
    doses: Floats = field(repr=False)
    responses: Floats = field(repr=False)
    _design: Design = field(repr=False)
    _record: tuple = field(repr=False)

    @classmethod
    def from_history(
        cls,
        doses: ArrayLike,
        responses: ArrayLike,
        *,
        model: ModelLike = "1pld",
        protocol: ProtocolLike = None,
        weights: WeightsLike = "balanced",
        seed: int = 0,
    ) -> Self:
        """The state after some patients, given one dose and one response for each.

        The history need not have followed the protocol: any doses in the range, uneven cohorts
        and patients after a stop all enter the posterior. `seed` fixes `rng()` and a sampled
        belief, as the seed of `env.reset` does.
        """
        design = Design.of(model, protocol, weights)
        doses, responses = check_patients(design.protocol, doses, responses)
        if len(doses) > MAX_PATIENTS:
            raise ValueError(f"a history may hold {MAX_PATIENTS} patients, got {len(doses)}")
        key = subkey(as_seed(seed), DECISIONS)
        ((_, belief),) = deque(_beliefs_along(design, key, doses, responses), maxlen=1)
        return cls._after(design, key, belief, doses, responses)

    @property
    def protocol(self) -> TrialProtocol:
        return self._design.protocol

    @property
    def model(self) -> Model:
        return self._design.model

    @property
    def weights(self) -> Weights:
        return self._design.weights

    @property
    def reachable(self) -> tuple[float, float]:
        """The interval that the trial's final dose must lie in, whatever the policy."""
        if self.done:
            return self.admissible
        rules = self._design.rules[0]
        free_cohorts = cohorts_left(rules, self.n) - (self.n == 0)
        if not free_cohorts:
            return self.admissible
        return protocol_interval(rules, self.last_dose, free_cohorts)

    def rng(self) -> np.random.Generator:
        """A generator fixed by the trial and the cohort, independent of truth and patients."""
        return np.random.default_rng(policy_key(self._records(1)[0]))

    def _replay(self, doses: Floats, responses: Floats) -> list[Self]:
        """This trial's state before the first of these patients, and after each cohort."""
        design, key = self._design, self._records(1)["key"].item()
        return [
            self._after(design, key, belief, doses[:n], responses[:n])
            for n, belief in _beliefs_along(design, key, doses, responses)
        ]

    @classmethod
    def _after(
        cls, design: Design, key: int, belief: Belief, doses: Floats, responses: Floats
    ) -> Self:
        rules, records, beliefs = design.rules[0], np.zeros(1, STATE), belief._batch(1)
        records["n"], records["key"] = len(doses), key
        records["dlts"] = sum(is_dlt(rules, response) for response in responses)
        records["last_dose"] = doses[-1] if len(doses) else design.protocol.start_dose
        settle(rules, records[0], beliefs.quantile[0])
        return cls._of(States(design, records, beliefs, doses[None], responses[None]), 0)

    @classmethod
    def _of(cls, states: States, lane: int) -> Self:
        record = states.records.item(lane)
        n, dlts, last_dose, low, high, _, _, done = record
        doses, responses = states.doses[lane, :n].copy(), states.responses[lane, :n].copy()
        doses.flags.writeable = responses.flags.writeable = False
        public = states.beliefs[lane], n, dlts, last_dose, (low, high), done, doses, responses
        return cls(*public, states.design, record)

    def _records(self, lanes: int) -> Records:
        return np.array([self._record], STATE).repeat(lanes)

    def _states(self, lanes: int = 1, belief: Belief | None = None) -> States:
        """A batch with this state in every lane, and `belief` in place of its own if given."""
        doses, responses = np.zeros((2, lanes, max(self.protocol.patients, self.n)))
        doses[:, : self.n], responses[:, : self.n] = self.doses, self.responses
        beliefs = (belief or self.belief)._batch(lanes)
        return States(self._design, self._records(lanes), beliefs, doses, responses)


def _beliefs_along(
    design: Design, key: int, doses: Floats, responses: Floats
) -> Iterator[tuple[int, Belief]]:
    """The prior, then the belief after each cohort, each with its count of patients."""
    belief = design.prior.seeded(subkey(key, BELIEF))
    yield 0, belief
    for cohort in split_cohorts(doses, design.protocol.cohort_size):
        belief = belief.update(float(doses[cohort.start]), responses[cohort].copy())
        yield cohort.stop, belief


def split_cohorts(doses: Floats, cohort_size: int) -> Iterator[slice]:
    """Runs of patients on one dose, each no longer than a cohort."""
    first = 0
    for end in range(1, len(doses) + 1):
        if end == len(doses) or end - first == cohort_size or doses[end] != doses[first]:
            yield slice(first, end)
            first = end


def reachability_bound(state: TrialState) -> float:
    """A lower bound on the expected final relative error (RAE) of every policy from `state`.

    This is the paper's Proposition 1: the expected distance from the MTD to `state.reachable`,
    relative to the MTD. Multiply it by `state.weights.error` to bound the loss.
    """
    low, high = state.reachable
    error, min_dose = state.belief.expected_error, state.protocol.min_dose
    # The distance to an interval is half of: the distances to its ends, less its length.
    mean_inverse_mtd = (1 - error(min_dose)) / min_dose
    return max(0.0, (error(low) + error(high) - (high - low) * mean_inverse_mtd) / 2)
