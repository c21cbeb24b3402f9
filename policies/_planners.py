"""Exact rollout and the Bayes optimum, for the 1PLD model."""

from abc import abstractmethod
from typing import ClassVar

from numpy.typing import ArrayLike

from dose_env._state import TrialState
from dose_env._states import States
from dose_env._task import Design
from dose_env._types import Floats
from dose_env.models._one_pld import OnePLDBatch, OnePLDBelief
from dose_env.policies._base import NamedPolicy, check_doses
from dose_env.policies._candidates import Candidates
from dose_env.policies._exact._choice import ONLY_EWOC, WHOLE_INTERVAL, best_doses, q_of_doses
from dose_env.policies._exact._grid import Table
from dose_env.policies._exact._tables import grid_for, table_for


class _Planner(NamedPolicy):
    """Takes the candidate with the least Q value. Tables are solved on first use, and cached."""

    candidates: Candidates | None

    def q_values(self, state: TrialState, doses: ArrayLike) -> Floats:
        """The expected remaining loss of giving each of `doses` next."""
        return _look_up(self._q_table(state._design), state, check_doses(state, doses))

    def value(self, state: TrialState) -> float:
        """This policy's expected remaining loss, if the truth is drawn from the belief."""
        if state.done:
            return state.weights.error * state.belief.expected_error(state.last_dose)
        dose = check_doses(state, self(state))
        return _look_up(self._value_table(state._design), state, dose).item()

    @abstractmethod
    def _q_table(self, design: Design) -> Table: ...

    def _value_table(self, design: Design) -> Table:
        return self._q_table(design)

    @property
    def _search(self) -> int:
        return self.candidates or WHOLE_INTERVAL

    def _prepare(self, design: Design) -> None:
        self._q_table(design)

    def _decide(self, states: States) -> Floats:
        grid, table, beliefs = grid_for(states.design), self._q_table(states.design), states.beliefs
        assert isinstance(beliefs, OnePLDBatch)
        return best_doses(
            grid, table, self._search, states.records, beliefs.means, beliefs.precisions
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

    def _q_table(self, design: Design) -> Table:
        return table_for(design, ONLY_EWOC, False)

    def _value_table(self, design: Design) -> Table:
        return table_for(design, self._search, True)


class BayesOptimal(_Planner):
    """The policy with the least expected loss when the truth is drawn from the prior.

    Args:
        candidates: `None` searches the whole admissible interval. 5 gives the paper's
            finite-candidate optimum.
    """

    name: ClassVar[str] = "optimal"

    candidates: Candidates | None = None

    def _q_table(self, design: Design) -> Table:
        return table_for(design, self._search, False)


def _look_up(table: Table, state: TrialState, doses: Floats) -> Floats:
    belief = state.belief
    assert isinstance(belief, OnePLDBelief)
    slope = belief.slope_mean, belief.slope_precision
    return q_of_doses(grid_for(state._design), table, state._records(1)[0], *slope, doses)
