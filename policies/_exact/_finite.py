"""The optimum's Q values under the "curves" model, and the decisions that follow from them."""

from functools import lru_cache

import numpy as np

from dose_env.engine import Design, Status, TrialBatch
from dose_env.models import FiniteBatch
from dose_env.policies._exact._finite_layout import Root, lay_out, layout_for, start_of
from dose_env.policies._exact._finite_solver import final_costs, solve_finite
from dose_env.support import Bools, Floats, Ints, Records, check_memory, kernel
from dose_env.trial import STOP, Rules, dose_tolerance, is_dlt, place_of

# Q values this close, as a share of the lesser, are tied. Tables are in single precision.
_TIE = 1e-6


class FiniteOptimum:
    """A solved task. Arrays of Q values have a column for each level, and a last for `STOP`."""

    def __init__(self, design: Design) -> None:
        root, layout = start_of(design), layout_for(design)
        self._design, self._curves = design, root.belief.table
        # The sweep's own arrays take about as much again as the table's four bytes an entry.
        check_memory(8 * layout.entries, "this task's table", "Use fewer cohorts or levels")
        self._table = solve_finite(design, root, layout)
        self._finals = final_costs(design, root.belief)

        blocks = [block for stage in layout.stages[:-1] for block in stage.values()]
        self._places = {np.array(b.patients, np.int64).tobytes(): k for k, b in enumerate(blocks)}
        self._shapes = np.array([block.shape for block in blocks])
        # The last row is for patients that no block has.
        self._starts = np.full((len(blocks) + 1, len(self._curves.levels)), -1)
        for place, block in enumerate(blocks):
            self._starts[place, list(block.starts)] = list(block.starts.values())

    def decide(self, batch: TrialBatch) -> Floats:
        """A tie goes to `STOP`, and then to the lowest level."""
        ties = self._gaps(batch) == 0
        return np.where(ties[:, -1], STOP, self._curves.levels[ties[:, :-1].argmax(axis=1)])

    def regrets(self, batch: TrialBatch, requests: Floats) -> Floats:
        stops = (requests == STOP) & self._may_stop(batch)
        columns = self._curves.level(np.where(stops, STOP, requests.clip(batch.low, batch.high)))
        return np.where(batch.done, 0.0, self._gaps(batch)[np.arange(len(batch)), columns])

    def q_values(self, batch: TrialBatch, doses: Floats) -> Floats:
        """Those of some doses in the first lane. A dose between levels counts for the one below."""
        columns, wanted = self._curves.level(doses), np.zeros((1, len(self._finals)), bool)
        wanted[0, columns] = True
        return self._q(batch, wanted)[0, columns]

    def value(self, batch: TrialBatch) -> float:
        """That of the first lane. Once it is done, that is the cost of its estimate."""
        estimate = batch.statuses["final_dose"] if batch.done[0] else self.decide(batch)
        return self.q_values(batch, estimate[:1]).item()

    def _gaps(self, batch: TrialBatch) -> Floats:
        """How far each Q value is above the least, and infinity for what is not admissible."""
        low, high = (self._curves.level(ends)[:, None] for ends in (batch.low, batch.high))
        columns = np.arange(len(self._finals))
        admissible = (low <= columns) & (columns <= high)
        admissible[:, -1] = self._may_stop(batch)
        q = self._q(batch, admissible)
        least = q.min(axis=1, keepdims=True)
        return np.where(q <= least * (1 + _TIE), 0.0, q - least)

    def _may_stop(self, batch: TrialBatch) -> Bools:
        return (batch.n > 0) & (batch.protocol.estimate == "chosen")

    def _q(self, batch: TrialBatch, wanted: Bools) -> Floats:
        assert isinstance(batch.beliefs, FiniteBatch)
        levels = self._curves.levels
        if (abs(levels[self._curves.level(batch.low)] - batch.low) > self._curves.tolerance).any():
            raise ValueError("the history holds the trial on a dose that is not one of dose_levels")
        q = np.einsum("lc,ec->le", batch.beliefs.weights, self._finals)
        lanes = np.flatnonzero(~(batch.done | batch.choosing))
        q[lanes, -1] = q[lanes].min(axis=1)
        q[lanes, :-1] = self._look_up(batch, lanes)
        q[~wanted] = np.inf
        for lane in np.flatnonzero(np.isnan(q).any(axis=1)).tolist():
            lacking = np.flatnonzero(np.isnan(q[lane]))
            q[lane, lacking] = self._solve_from(batch, lane, tuple(lacking.tolist()))
        return q

    def _look_up(self, batch: TrialBatch, lanes: Ints) -> Floats:
        """Each level's Q value in these lanes, or NaN if the table lacks it."""
        patients, dlts = _count(
            batch.design.rules, batch.statuses, batch.dose_log, batch.toxicity_log, lanes
        )
        places = np.array([self._places.get(row.tobytes(), -1) for row in patients], int)
        states = np.zeros(len(lanes), int)
        for counts, column in zip(self._shapes[places].T, dlts.T, strict=True):
            states = states * counts + column
        starts = self._starts[places]
        return np.where(starts < 0, np.nan, self._table.take(starts + states[:, None], mode="clip"))

    def _solve_from(self, batch: TrialBatch, lane: int, levels: tuple[int, ...]) -> Floats:
        """A history that left the protocol, or a dose that does, gets a table of its own."""
        assert isinstance(batch.beliefs, FiniteBatch)
        root = Root(batch.beliefs[lane], int(batch.n[lane]), int(batch.dlts[lane]), levels)
        return solve_finite(self._design, root, lay_out(self._design, root))[: len(levels)].astype(
            float
        )


@lru_cache(maxsize=3)  # a mixture's two tables, and that for its regret
def finite_optimum(design: Design) -> FiniteOptimum:
    """Solving takes little longer than reading a table from disk would, so none is kept there."""
    return FiniteOptimum(design)


@kernel
def _count(
    packed: Records[Rules], statuses: Records[Status], doses: Floats, responses: Floats, lanes: Ints
) -> tuple[Ints, Ints]:
    """The patients and the DLTs at each level, in these lanes."""
    rules, levels = packed[0], packed[0].levels[: packed[0].level_count]
    counts = np.zeros((2, len(lanes), rules.level_count), np.int64)
    for row, lane in enumerate(lanes):
        for patient in range(statuses[lane].n):
            level = place_of(levels, dose_tolerance(rules), doses[lane, patient])
            counts[0, row, level] += 1
            counts[1, row, level] += is_dlt(rules, responses[lane, patient])
    return counts[0], counts[1]
