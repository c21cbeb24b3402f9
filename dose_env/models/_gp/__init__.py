"""The Gaussian process: a smooth curve about a rising line, which is linear between 65 knots.

Given the length scale and σ the curve is Gaussian, and integrates out. `_fit` weighs a grid of
those two, and `_draws` conditions curves from the prior on the data and projects them.

Inside, doses are *spans*, which are shares of the range, and responses are in thresholds.
"""

from dose_env.models._gp._belief import GaussianProcess
