"""Exact rollout and the Bayes optimum, for the 1PLD model; and the optimum for "curves"."""

from abc import abstractmethod
from typing import ClassVar

from numpy.typing import ArrayLike

from dose_env.engine import Decide, Design, TrialBatch, TrialState, batch_of, design_of, status_of
from dose_env.models import FiniteBelief, OnePLDBatch, OnePLDBelief
from dose_env.policies._base import NamedPolicy, check_doses
from dose_env.policies._candidates import Candidates
from dose_env.policies._exact import (
    ONLY_EWOC,
    WHOLE_INTERVAL,
    Continuation,
    FiniteOptimum,
    best_doses,
    finite_optimum,
    grid_for,
    q_of_doses,
    table_for,
)
from dose_env.support import Floats


class _Planner(NamedPolicy):
    """Takes the candidate with the least Q value. Tables are solved on first use, and cached."""

    candidates: Candidates | None

    def q_values(self, state: TrialState, doses: ArrayLike) -> Floats:
        """The expected remaining loss of giving each of `doses` next."""
        return _look_up(self._q_table(design_of(state)), state, check_doses(state, doses))

    def value(self, state: TrialState) -> float:
        """This policy's expected remaining loss, if the truth is drawn from the belief."""
        if state.done:
            return state.weights.error * state.belief.expected_error(state.last_dose)
        dose = check_doses(state, self(state))
        return _look_up(self._value_table(design_of(state)), state, dose).item()

    @abstractmethod
    def _q_table(self, design: Design) -> Continuation: ...

    def _value_table(self, design: Design) -> Continuation:
        return self._q_table(design)

    @property
    def _search(self) -> int:
        return self.candidates or WHOLE_INTERVAL

    def for_batch(self, batch: TrialBatch) -> Decide:
        self._q_table(batch.design)
        return self.decide

    def decide(self, batch: TrialBatch) -> Floats:
        grid, table, beliefs = grid_for(batch.design), self._q_table(batch.design), batch.beliefs
        assert isinstance(beliefs, OnePLDBatch)
        return best_doses(
            grid, table, self._search, batch.statuses, beliefs.means, beliefs.precisions
        )


class ExactRollout(_Planner):
    """The candidate dose with the least expected loss, when EWOC makes every later decision.

    This is what `MonteCarloRollout` estimates, by quadrature and backward induction instead. Its
    Q values follow EWOC after the first dose; its `value` is that of the rollout policy itself.

    Args:
        candidates: As for `MonteCarloRollout`. `None` searches the whole admissible interval.
    """

    name: ClassVar[str] = "exact-rollout"

    candidates: Candidates | None = 5

    def _q_table(self, design: Design) -> Continuation:
        return table_for(design, ONLY_EWOC, False)

    def _value_table(self, design: Design) -> Continuation:
        return table_for(design, self._search, True)


class BayesOptimal(_Planner):
    """The policy with the least expected loss when the truth is drawn from the prior.

    The model must be 1PLD, or "curves", under which it also stops and chooses.

    Args:
        candidates: `None` searches the whole admissible interval. 5 gives the paper's
            finite-candidate optimum, under 1PLD.
    """

    name: ClassVar[str] = "optimal"

    candidates: Candidates | None = None

    def q_values(self, state: TrialState, doses: ArrayLike) -> Floats:
        if finite := self._finite(design_of(state)):
            return finite.q_values(batch_of(state), check_doses(state, doses))
        return super().q_values(state, doses)

    def value(self, state: TrialState) -> float:
        finite = self._finite(design_of(state))
        return finite.value(batch_of(state)) if finite else super().value(state)

    def for_batch(self, batch: TrialBatch) -> Decide:
        return self.decide if self._finite(batch.design) else super().for_batch(batch)

    def decide(self, batch: TrialBatch) -> Floats:
        finite = self._finite(batch.design)
        return finite.decide(batch) if finite else super().decide(batch)

    def _q_table(self, design: Design) -> Continuation:
        return table_for(design, self._search, False)

    def _finite(self, design: Design) -> FiniteOptimum | None:
        if type(design.prior) is not FiniteBelief:
            return None
        if self.candidates is not None:
            raise ValueError("under the curves model every level is compared: leave out candidates")
        return finite_optimum(design)


def _look_up(table: Continuation, state: TrialState, doses: Floats) -> Floats:
    belief = state.belief
    assert isinstance(belief, OnePLDBelief)
    return q_of_doses(grid_for(design_of(state)), table, status_of(state)[0], *belief.slope, doses)
