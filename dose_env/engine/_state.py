"""The belief state of one trial, as users and their policies see it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from dose_env.engine._ids import DEFAULT_ID, task_of
from dose_env.engine._scores import STOP_REASONS, stop_reason
from dose_env.engine._status import Status, choose, policy_key, settle, stop_treatment
from dose_env.engine._task import ID_MODEL, ID_WEIGHTS, Design, ProtocolLike, WeightsLike
from dose_env.models import Belief, Model, ModelLike, belief_batch, check_patients
from dose_env.support import BELIEF, DECISIONS, Bools, Floats, Records, as_seed, read_only, subkey
from dose_env.trial import (
    MAX_PATIENTS,
    TrialProtocol,
    Weights,
    choice_interval,
    cohort_from,
    cohorts_left,
    is_dlt,
    protocol_interval,
)


@dataclass(frozen=True, eq=False)
class TrialState:
    """An immutable snapshot of a trial between cohorts. It holds no truth.

    Get one from `env.unwrapped.state` or `TrialState.from_history`.

    Attributes:
        belief: The posterior, on the scale of `protocol.toxicity`.
        n: The patients so far.
        dlts: The DLTs so far.
        last_dose: The last patient's dose, or the starting dose before the first.
        admissible: The lowest and highest dose that the next cohort may get. Once the trial is
            done, both are the last dose.
        done: Whether the trial has ended.
        choosing: Whether treatment has ended, and a policy is now to name the MTD. Then every dose
            is admissible.
        doses, responses: One entry for each patient, read-only. Responses are in your own units.
    """

    belief: Belief
    n: int
    dlts: int
    last_dose: float
    admissible: tuple[float, float]
    done: bool
    doses: Floats = field(repr=False)
    responses: Floats = field(repr=False)
    choosing: bool = field(repr=False)
    _design: Design = field(repr=False)
    _status: Records[Status] = field(repr=False)
    _toxicities: Floats = field(repr=False)

    @classmethod
    def from_history(
        cls,
        doses: ArrayLike,
        responses: ArrayLike,
        *,
        env: str = DEFAULT_ID,
        model: ModelLike = ID_MODEL,
        protocol: ProtocolLike = None,
        weights: WeightsLike = ID_WEIGHTS,
        seed: int = 0,
    ) -> "TrialState":
        """The state after some patients, given one dose and one response for each.

        The history need not have followed the protocol: any doses in the range, uneven cohorts
        and patients after a stop all enter the posterior. `seed` fixes `rng()` and a sampled
        belief, as the seed of `env.reset` does.
        `env` is the id whose task the other arguments change.
        """
        given = task_of(env, model=model, protocol=protocol, weights=weights)
        design = Design.of(given["model"], given["protocol"], given["weights"])
        doses, responses = check_patients(design.protocol, doses, responses)
        if len(doses) > MAX_PATIENTS:
            raise ValueError(f"a history may hold {MAX_PATIENTS} patients, got {len(doses)}")
        key = subkey(as_seed(seed), DECISIONS)
        _, belief = deque(_beliefs_along(design, key, doses, responses), maxlen=1).pop()
        return _after(design, key, belief, doses, responses)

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
        rules = self._design.rules[0]
        if self.protocol.estimate == "chosen":
            return choice_interval(rules)
        if self.done:
            return self.admissible
        free_cohorts = cohorts_left(rules, self.n) - (self.n == 0)
        if not free_cohorts:
            return self.admissible
        return protocol_interval(rules, self.last_dose, free_cohorts)

    def rng(self) -> np.random.Generator:
        """A generator fixed by the trial and the cohort, independent of truth and patients."""
        return np.random.default_rng(policy_key(self._status[0]))


def design_of(state: TrialState) -> Design:
    return state._design


def status_of(state: TrialState) -> Records[Status]:
    """An array of one row, which must not be changed."""
    return state._status


def toxicities_of(state: TrialState) -> Floats:
    return state._toxicities


def dlts_of(state: TrialState) -> Bools:
    """Whether each patient had a DLT."""
    return _dlts(design_of(state), toxicities_of(state))


def _dlts(design: Design, toxicities: Floats) -> Bools:
    return np.array([is_dlt(design.rules[0], each) for each in toxicities], bool)


def responses_of(design: Design, toxicities: Floats) -> Floats:
    """Read-only toxicities as read-only responses."""
    return toxicities if design.scale.is_plain else read_only(design.scale.response(toxicities))


def snapshot(
    design: Design, status: Records[Status], belief: Belief, doses: Floats, toxicities: Floats
) -> TrialState:
    """The state of a trial with this one row of status. It keeps none of these arrays."""
    known = dict(zip(Status.fields, status.item(), strict=True))
    seen = read_only(toxicities[: known["n"]].copy())
    return TrialState(
        belief=belief,
        n=known["n"],
        dlts=known["dlts"],
        last_dose=known["last_dose"],
        admissible=(known["low"], known["high"]),
        done=known["done"],
        choosing=known["choosing"],
        doses=read_only(doses[: known["n"]].copy()),
        responses=responses_of(design, seen),
        _design=design,
        _status=status.copy(),
        _toxicities=seen,
    )


def stop_reason_of(state: TrialState) -> str:
    """Why treatment ended, in a state that is done or choosing."""
    return STOP_REASONS[stop_reason(design_of(state).rules[0], state.n, state.dlts)]


def stopped(state: TrialState) -> TrialState:
    """The state once a policy has returned `STOP`, where the estimate is chosen."""
    status = status_of(state).copy()
    stop_treatment(design_of(state).rules[0], status[0])
    return _with_status(state, status)


def ended_on(state: TrialState, estimate: float) -> TrialState:
    """The state once a policy has chosen `estimate`, a dose or `STOP`."""
    status = status_of(state).copy()
    choose(design_of(state).rules[0], status[0], estimate)
    return _with_status(state, status)


def _with_status(state: TrialState, status: Records[Status]) -> TrialState:
    changed = snapshot(design_of(state), status, state.belief, state.doses, toxicities_of(state))
    return replace(changed, responses=state.responses)


def replay(state: TrialState, doses: Floats, responses: Floats) -> list[TrialState]:
    """The states of `state`'s trial before the first of these patients, and after each cohort."""
    design, key = design_of(state), status_of(state)["key"].item()
    return [
        _after(design, key, belief, doses[:n], responses[:n])
        for n, belief in _beliefs_along(design, key, doses, responses)
    ]


def _after(
    design: Design, key: int, belief: Belief, doses: Floats, responses: Floats
) -> TrialState:
    toxicities = design.scale.toxicity(responses)
    cohorts = list(split_cohorts(doses, design.protocol.cohort_size))
    status = Status.one(
        n=len(doses),
        dlts=_dlts(design, toxicities).sum(),
        last_patients=cohorts[-1].stop - cohorts[-1].start if cohorts else 0,
        last_dose=doses[-1] if len(doses) else design.protocol.start_dose,
        key=key,
    )
    settle(design.rules[0], status[0], belief_batch(belief, 1).quantile[0])
    state = snapshot(design, status, belief, doses, toxicities)
    return replace(state, responses=read_only(responses.copy()))  # as they were given, to the bit


def _beliefs_along(
    design: Design, key: int, doses: Floats, responses: Floats
) -> Iterator[tuple[int, Belief]]:
    """The prior, then the belief after each cohort, each with its count of patients."""
    belief = design.prior.seeded(subkey(key, BELIEF))
    yield 0, belief
    for cohort in split_cohorts(doses, design.protocol.cohort_size):
        belief = belief.update(float(doses[cohort.start]), design.scale.toxicity(responses[cohort]))
        yield cohort.stop, belief


def split_cohorts(doses: Floats, cohort_size: int) -> Iterator[slice]:
    """Runs of patients on one dose, each no longer than a cohort."""
    first, row = 0, np.array([doses])
    while size := cohort_from(row, 0, first, len(doses), cohort_size):
        yield slice(first, first + size)
        first += size


def reachability_bound(state: TrialState) -> float:
    """A lower bound on the expected final relative error (RAE) of every policy from `state`.

    This is the paper's Proposition 1: the expected distance from the MTD to `state.reachable`,
    relative to the MTD. Multiply it by `state.weights.error` to bound the loss.
    """
    low, high = state.reachable
    error, protocol = state.belief.expected_error, state.protocol
    # The distance to an interval is half of: the distances to its ends, less its length. The
    # distances to the ends of the range add up to its length, which gives the mean divisor.
    per_unit = (error(protocol.min_dose) + error(protocol.max_dose)) / protocol.dose_range
    return max(0.0, (error(low) + error(high) - (high - low) * per_unit) / 2)
