"""The trial engine: a batch of trials that advance one cohort at a time.

The single env, the vector env, `evaluate` and the rollouts are all shells around `Trials`.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias, cast

import numpy as np

from dose_env.engine._batch import TrialBatch, new_batch
from dose_env.engine._scores import NEED_THE_MTD, Score, add_to_score, clear_score
from dose_env.engine._state import TrialState, status_of, toxicities_of
from dose_env.engine._status import Status, add_to_status, open_status
from dose_env.engine._task import Task
from dose_env.scenarios import Prior
from dose_env.support import (
    BELIEF,
    DECISIONS,
    PATIENTS,
    TRUTH,
    Floats,
    Ints,
    OwnsArrays,
    Records,
    fill_normal,
    in_place,
    kernel,
    subkey,
    subkeys,
)
from dose_env.trial import (
    Cohort,
    Curves,
    Mixture,
    Rules,
    admit,
    cohort_cost,
    cohort_size,
    dose_tolerance,
    is_infeasible,
    own_curves,
    put_curves,
    record_cohorts,
    treat,
)

#: Takes a batch, and gives a dose for each lane.
Decide: TypeAlias = Callable[[TrialBatch], Floats]


class Watcher:
    """Takes notes as trials run. It changes nothing."""

    def before(self, trials: "Trials") -> None:
        """Called once `trials.requests` are in, and before they are given."""

    def after(self, trials: "Trials") -> None:
        """Called once `trials.cohorts` have been treated."""


class Trials(OwnsArrays):
    """Trials in lanes: what a policy may know of them, their hidden truths, and their scores.

    Attributes:
        noise: Shape (lanes, patients): each patient's standard normal deviation from the mean.
        requests: The dose that each lane asks for. Write them here, then call `step`.
        cohorts: The cohort that each lane treated in the last step.
        costs: What that step added to each lane's loss.
        scores: Each lane's score, which is complete once its trial is done.
        mtd_known: If not, the loss is the belief's expected one.
    """

    def __init__(self, batch: TrialBatch, truths: Curves, noise: Floats) -> None:
        lanes = len(batch)
        if len(truths) != lanes:
            raise ValueError(f"{lanes} curves were asked for, but {len(truths)} were drawn")
        self.batch = batch
        self.truths = own_curves(truths)
        self.noise = noise
        self.scores = Score.zeros(lanes)
        self.cohorts = Cohort.zeros(lanes)
        self.costs = np.zeros(lanes)
        self.requests = np.zeros(lanes)
        self.mtd_known = not np.isnan(self.truths.mtd).any()
        self._rules = batch.design.rules
        self._mixed = False

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes | {"truths": own_curves(attributes["truths"])})

    @classmethod
    def start(cls, task: Task, seeds: Ints) -> Self:
        """A new trial of `task` for each seed."""
        batch, truths = new_batch(task.design, len(seeds)), task.draw_truths(subkeys(seeds, TRUTH))
        trials = cls(batch, truths, np.zeros_like(batch.dose_log))
        trials._open(np.arange(len(seeds)), seeds)
        return trials

    def restart(self, task: Task, lanes: Ints, seeds: Ints) -> None:
        """Start a new trial in each of `lanes`."""
        self._place_truths(lanes, task.draw_truths(subkeys(seeds, TRUTH)), from_scenario=True)
        self._open(lanes, seeds)

    def resume(self, task: Task, lanes: Ints, seeds: Ints, state: TrialState) -> None:
        """Go on from `state` in each of `lanes`, with truths from its belief, and new patients.

        Scores are those of the whole trial, as if the new truth had held from its start.
        """
        truths = state.belief.sample_by_key(subkeys(seeds, TRUTH))
        self._place_truths(lanes, truths, from_scenario=isinstance(task.scenario, Prior))
        self._open(lanes, seeds)
        batch, keys = self.batch, self.batch.statuses["key"][lanes]
        batch.statuses[lanes] = status_of(state)
        batch.statuses["key"][lanes] = keys
        batch.beliefs.resume(lanes, subkeys(keys, BELIEF), state.belief)
        batch.dose_log[lanes, : state.n] = state.doses
        batch.response_log[lanes, : state.n] = toxicities_of(state)

        overdosed = (
            (state.doses > self.truths.mtd[lanes, None]).sum(axis=1) if self.mtd_known else 0
        )
        weights = task.design.weights
        self.scores["npo"][lanes] = overdosed
        self.scores["loss"][lanes] = weights.dlt * state.dlts + weights.overdose * overdosed

    def run(self, decide: Decide, watchers: Sequence[Watcher] = ()) -> Self:
        """Take every trial to its end.

        `decide` is called once for each cohort, on lanes that keep their places until all are
        done. So it may keep a memory for each lane.
        """
        while not self.batch.statuses["done"].all():
            self.requests[:] = decide(self.batch)
            for watcher in watchers:
                watcher.before(self)
            self.step()
            for watcher in watchers:
                watcher.after(self)
        return self

    def step(self, *, expected: bool = False) -> Floats:
        """Treat a cohort in each trial that goes on, as near its requested dose as is admissible.

        Returns what the step cost each lane, in an array that the next step may reuse: the
        realized cost, or the belief's expectation of it. No state changes before the belief is
        updated, so an error from a user's curve or model leaves the trials as they were.
        """
        rules, batch, cohorts, truths = self._rules, self.batch, self.cohorts, self.truths
        beliefs, statuses, scores = batch.beliefs, batch.statuses, self.scores

        _assign(rules, statuses, beliefs.quantile, self.requests, cohorts)
        treat(truths, cohorts, self.noise, batch.response_log)
        record_cohorts(rules, cohorts, batch.dose_log, batch.response_log)
        risks = beliefs.risks(cohorts) if expected or not self.mtd_known else None
        beliefs.update(cohorts, batch.response_log)
        mtds = truths.mtd if self.mtd_known else np.full(len(statuses), np.nan)
        _conclude(rules, cohorts, beliefs.quantile, mtds, statuses, scores, self.costs)
        if risks is None:
            return self.costs

        ended = statuses["done"] & (cohorts["patients"] > 0)
        errors = beliefs.expected_errors(cohorts["dose"].copy(), ended)
        costs = _expected_costs(rules, cohorts, risks, errors)
        if not self.mtd_known:
            scores["loss"] += costs
        return costs

    def results(self) -> dict[str, np.ndarray]:
        """A column for each field of the scores. Those that need an unknown MTD are NaN."""
        columns = {name: self.scores[name] for name in Score.fields}
        if not self.mtd_known:
            columns |= {name: np.full(len(self.scores), np.nan) for name in NEED_THE_MTD}
        return columns

    def _place_truths(self, lanes: Ints, truths: Curves, *, from_scenario: bool) -> None:
        """Once some truths come from a belief, the lanes hold curves of two kinds."""
        if not (from_scenario or self._mixed):
            blank = np.zeros(len(self.batch), np.int64)
            self.truths = own_curves(Mixture.of([self.truths, truths.take(blank)], blank))
            self._mixed = True
        if self._mixed:
            cast(Mixture, self.truths).place(0 if from_scenario else 1, lanes, truths)
        else:
            put_curves(self.truths, lanes, truths)

    def _open(self, lanes: Ints, seeds: Ints) -> None:
        keys = seeds.astype(np.int64)
        _open(self._rules, lanes, keys, self.batch.statuses, self.scores, self.noise)
        self.batch.beliefs.restart(lanes, keys)


def ewoc_doses(batch: TrialBatch) -> Floats:
    """EWOC's dose bounds the admissible interval, so the engine has it already."""
    return batch.statuses["ewoc"].copy()


@in_place
def _open(
    packed: Records[Rules],
    lanes: Ints,
    seeds: Ints,
    statuses: Records[Status],
    scores: Records[Score],
    noise: Floats,
) -> None:
    """Empty the trials in `lanes`, line up their patients, and turn `seeds` into their beliefs'."""
    rules = packed[0]
    for index, lane in enumerate(lanes):
        status = statuses[lane]
        open_status(rules, status)
        status.key = subkey(seeds[index], DECISIONS)
        clear_score(scores[lane])
        fill_normal(subkey(seeds[index], PATIENTS), noise[lane])
        seeds[index] = subkey(status.key, BELIEF)


@in_place
def _assign(
    packed: Records[Rules],
    statuses: Records[Status],
    quantiles: Floats,
    requests: Floats,
    cohorts: Records[Cohort],
) -> None:
    """Give each lane's next cohort its patients, and the dose that the protocol admits."""
    rules = packed[0]
    for lane in range(len(statuses)):
        status, cohort, request = statuses[lane], cohorts[lane], requests[lane]
        dose = status.last_dose if status.done else admit(rules, request, status.low, status.high)
        cohort.dose = dose
        cohort.first = status.n
        cohort.patients = 0 if status.done else cohort_size(rules, status.n)
        cohort.overruled = abs(dose - request) > dose_tolerance(rules)
        cohort.infeasible = is_infeasible(rules, status.n, dose, quantiles[lane])


@in_place
def _conclude(
    packed: Records[Rules],
    cohorts: Records[Cohort],
    quantiles: Floats,
    mtds: Floats,
    statuses: Records[Status],
    scores: Records[Score],
    costs: Floats,
) -> None:
    """Add each cohort to its trial's totals and score, and settle what may come next."""
    rules = packed[0]
    for lane in range(len(statuses)):
        status, cohort, cost = statuses[lane], cohorts[lane], 0.0
        if cohort.patients:
            add_to_status(rules, status, cohort, quantiles[lane])
            cost = add_to_score(rules, status, cohort, mtds[lane], scores[lane])
        costs[lane] = cost


@kernel
def _expected_costs(
    packed: Records[Rules], cohorts: Records[Cohort], risks: Floats, errors: Floats
) -> Floats:
    rules, costs = packed[0], np.empty(len(cohorts))
    for lane in range(len(cohorts)):
        per_patient = cohort_cost(rules, risks[lane, 0], risks[lane, 1])
        costs[lane] = cohorts[lane].patients * per_patient + rules.error_weight * errors[lane]
    return costs
