"""Backward induction for 1PLD, whose belief is just the slope's mean and precision; and, in the
`_finite` files, for the "curves" model, whose belief is just counts.

For 1PLD, what is tabulated is the *continuation*: the expected loss after a cohort, given its dose
but not yet its responses. That is smooth, being an average. The cohort's own cost is sharp, and is
added in closed form at look-up, because a minimiser would exploit any error in interpolating it.
"""

from dose_env.policies._exact._choice import (
    ONLY_EWOC,
    WHOLE_INTERVAL,
    best_doses,
    q_of_doses,
    regrets_of_requests,
)
from dose_env.policies._exact._finite import FiniteOptimum, finite_optimum
from dose_env.policies._exact._finite_layout import layout_for
from dose_env.policies._exact._grid import Continuation
from dose_env.policies._exact._tables import (
    SLOW_TO_SOLVE,
    grid_for,
    relative_work,
    solve_afresh,
    table_for,
)
