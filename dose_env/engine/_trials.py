"""The trial engine: a batch of trials that advance one cohort at a time.

The single env, the vector env, `evaluate` and the rollouts are all shells around `Trials`.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias, cast

import numpy as np

from dose_env.engine._batch import TrialBatch, new_batch
from dose_env.engine._scores import NEED_THE_MTD, Score
from dose_env.engine._state import TrialState, status_of, toxicities_of
from dose_env.engine._step import assign, conclude, expected_costs, open_lanes
from dose_env.engine._task import Task
from dose_env.scenarios import Prior
from dose_env.support import (
    BELIEF,
    TRUTH,
    Floats,
    Ints,
    OwnsArrays,
    subkeys,
)
from dose_env.trial import (
    STOP,
    Cohort,
    Curves,
    Mixture,
    are_right,
    make_binary,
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
        design = batch.design
        self._binary = design.protocol.outcome == "binary"
        # Whether the loss asks if an estimate is a right choice.
        self._judged = design.selection or design.protocol.estimate == "chosen"
        self._unjudged = np.zeros(lanes, bool)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes | {"truths": own_curves(attributes["truths"])})

    @classmethod
    def start(cls, task: Task, seeds: Ints) -> Self:
        """A new trial of `task` for each seed."""
        batch, truths = new_batch(task.design, len(seeds)), task.draw_truths(subkeys(seeds, TRUTH))
        trials = cls(batch, truths, np.zeros(batch.dose_log.shape))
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
        batch.toxicity_log[lanes, : state.n] = toxicities_of(state)

        limits = self._overdose_limits() if self._binary else self.truths.mtd
        overdosed = (state.doses > limits[lanes, None]).sum(axis=1) if self.mtd_known else 0
        weights = task.design.weights
        self.scores["npo"][lanes] = overdosed
        self.scores["loss"][lanes] = weights.dlt * state.dlts + weights.overdose * overdosed

    def run(self, decide: Decide, watchers: Sequence[Watcher] = ()) -> Self:
        """Take every trial to its end.

        `decide` is called once for each step, on lanes that keep their places until all are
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

        Where the estimate is chosen, a step may instead stop treatment, or name the estimate.

        Returns what the step cost each lane, in an array that the next step may reuse: the
        realized cost, or the belief's expectation of it. No state changes before the belief is
        updated, so an error from a user's curve or model leaves the trials as they were.
        """
        rules, batch, cohorts, truths = self._rules, self.batch, self.cohorts, self.truths
        beliefs, statuses, scores = batch.beliefs, batch.statuses, self.scores

        assign(rules, statuses, beliefs.quantile, self.requests, cohorts)
        treat(truths, cohorts, self.noise, batch.toxicity_log)
        if self._binary:
            make_binary(rules, cohorts, batch.toxicity_log)
        record_cohorts(rules, cohorts, batch.dose_log, batch.toxicity_log)
        risks = beliefs.risks(cohorts) if expected or not self.mtd_known else None
        beliefs.update(cohorts, batch.toxicity_log)

        mtds = truths.mtd if self.mtd_known else np.full(len(statuses), np.nan)
        limits = self._overdose_limits() if self._binary and self.mtd_known else mtds
        right = are_right(rules, truths, cohorts["estimate"]) if self._judged else self._unjudged
        conclude(
            rules, cohorts, beliefs.quantile, mtds, limits, right, statuses, scores, self.costs
        )
        if risks is None:
            return self.costs

        costs = expected_costs(rules, cohorts, risks, self._expected_errors())
        if not self.mtd_known:
            scores["loss"] += costs
            self.costs[:] = costs
        return costs

    def cost_parts(self) -> Floats:
        """The last step's DLTs, overdosed patients and error, unweighted. Shape (lanes, 3)."""
        errors = np.where(self.batch.statuses["done"], self.scores["rae"], 0.0)
        return np.stack([self.cohorts["dlts"], self.cohorts["overdosed"], errors], axis=1)

    def results(self) -> dict[str, np.ndarray]:
        """A column for each field of the scores. Those that need an unknown MTD are NaN."""
        columns = {name: self.scores[name] for name in Score.fields}
        if not self.mtd_known:
            columns |= {name: np.full(len(self.scores), np.nan) for name in NEED_THE_MTD}
        return columns

    def _overdose_limits(self) -> Floats:
        """Levels often lie on the bottom of the range. If none is tolerable, that one is not."""
        none = are_right(self._rules, self.truths, np.full(len(self.batch), STOP))
        return np.where(none, STOP, self.truths.mtd)

    def _expected_errors(self) -> Floats:
        """The belief's expectation of the estimate's error, in lanes that have just ended."""
        beliefs, estimates = self.batch.beliefs, self.cohorts["estimate"].copy()
        final = self.cohorts["final"].copy()
        if not self._judged:
            return beliefs.expected_errors(estimates, final)
        right_or_wrong = final & (self.batch.design.selection | (estimates == STOP))
        errors = beliefs.expected_errors(estimates, final & ~right_or_wrong)
        return errors + right_or_wrong - beliefs.right_chances(estimates, right_or_wrong)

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
        open_lanes(self._rules, lanes, keys, self.batch.statuses, self.scores, self.noise)
        self.batch.beliefs.restart(lanes, keys)


def ewoc_doses(batch: TrialBatch) -> Floats:
    """EWOC's dose bounds the admissible interval, so the engine has it already.

    No bound binds a choice, so there it names the MTD's posterior median.
    """
    doses = batch.statuses["ewoc"].copy()
    if batch.protocol.estimate == "chosen" and (choosing := batch.choosing).any():
        doses[choosing] = batch.beliefs.median_choices(batch.design.rules)[choosing]
    return doses
