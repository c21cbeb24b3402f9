"""Logistic regressions on binary outcomes: Babb's model, and the quadrature that BLRM shares."""

from dose_env.models._logistic._belief import Logistic
