"""The belief states of a batch of trials: all that a policy may know, and no truth."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dose_env.engine._state import (
    TrialState,
    design_of,
    responses_of,
    snapshot,
    status_of,
    toxicities_of,
)
from dose_env.engine._status import Status, open_status, settle_lanes
from dose_env.engine._task import Design
from dose_env.models import Belief, BeliefBatch, belief_batch
from dose_env.support import Bools, Floats, Ints, OwnsArrays, Records, read_only
from dose_env.trial import TrialProtocol


class TrialBatch(OwnsArrays):
    """Trials that run side by side, one in each lane. `batch[lane]` is a `TrialState`.

    Its arrays are read-only. Those with an entry for each lane are snapshots. `doses` and
    `responses` may be views, which gain patients as the trials go on.
    """

    def __init__(
        self,
        design: Design,
        statuses: Records[Status],
        beliefs: BeliefBatch,
        doses: Floats,
        toxicities: Floats,
    ) -> None:
        # For the package's own use: the engine changes these in place.
        self.design = design
        self.statuses = statuses
        self.beliefs = beliefs
        self.dose_log = doses
        self.toxicity_log = toxicities

    def __len__(self) -> int:
        return len(self.statuses)

    def __getitem__(self, lane: int) -> TrialState:
        lane = range(len(self))[operator.index(lane)]
        status, belief = self.statuses[lane : lane + 1], self.beliefs[lane]
        return snapshot(self.design, status, belief, self.dose_log[lane], self.toxicity_log[lane])

    def __iter__(self) -> Iterator[TrialState]:
        return (self[lane] for lane in range(len(self)))

    @property
    def protocol(self) -> TrialProtocol:
        return self.design.protocol

    @property
    def n(self) -> Ints:
        """The patients so far."""
        return self._column("n")

    @property
    def dlts(self) -> Ints:
        """The DLTs so far."""
        return self._column("dlts")

    @property
    def last_dose(self) -> Floats:
        """The last patient's dose, or the starting dose before the first."""
        return self._column("last_dose")

    @property
    def low(self) -> Floats:
        """The lowest admissible dose."""
        return self._column("low")

    @property
    def high(self) -> Floats:
        """The highest admissible dose."""
        return self._column("high")

    @property
    def choosing(self) -> Bools:
        """Whether treatment has ended, and the MTD's estimate is now to be named."""
        return self._column("choosing")

    @property
    def done(self) -> Bools:
        """Whether the trial has ended."""
        return self._column("done")

    @property
    def doses(self) -> Floats:
        """Shape (lanes, patients). Entries from a lane's `n` on are finite, and mean nothing."""
        return read_only(self.dose_log)

    @property
    def responses(self) -> Floats:
        """In your own units, and laid out as `doses` is."""
        return responses_of(self.design, read_only(self.toxicity_log))

    def _column(self, name: str) -> NDArray[Any]:
        return read_only(self.statuses[name].copy())


def new_batch(design: Design, lanes: int, patients: int | None = None) -> TrialBatch:
    """Trials before their first patient, all with key zero."""
    statuses = Status.zeros(1)
    open_status(design.rules[0], statuses[0])
    doses, responses = np.zeros((2, lanes, patients or design.protocol.patients))
    beliefs = belief_batch(design.prior, lanes)
    return TrialBatch(design, statuses.repeat(lanes), beliefs, doses, responses)


def batch_of(state: TrialState, lanes: int = 1, belief: Belief | None = None) -> TrialBatch:
    """A batch with `state` in every lane, and `belief` in place of its own if given."""
    doses, responses = np.zeros((2, lanes, max(state.protocol.patients, state.n)))
    doses[:, : state.n], responses[:, : state.n] = state.doses, toxicities_of(state)
    statuses, beliefs = status_of(state).repeat(lanes), belief_batch(belief or state.belief, lanes)
    return TrialBatch(design_of(state), statuses, beliefs, doses, responses)


def with_overdose_control(batch: TrialBatch, control: bool) -> TrialBatch:
    """The same trials, with the admissible intervals that they would have under `control`."""
    if batch.protocol.overdose_control == control:
        return batch
    design, statuses = batch.design.other_control, batch.statuses.copy()
    settle_lanes(design.rules, statuses, batch.beliefs.quantile)
    return TrialBatch(design, statuses, batch.beliefs, batch.dose_log, batch.toxicity_log)
