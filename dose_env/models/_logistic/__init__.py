"""Logistic regressions on binary outcomes: Babb's model, and the quadrature that BLRM shares."""

from dose_env.models._logistic._belief import Logistic
from dose_env.models._logistic._posterior import BetaShapes, babb_grid
from dose_env.models._logistic._quadrature import (
    SHORT_TRIAL,
    add_cohort,
    densify,
    integral_to,
    logit,
    peak_of,
    refinement,
    running_integrals,
    window,
)
