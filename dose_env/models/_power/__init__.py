"""2PLD and 3PND: the mean response is slope × span^ν, and the noise level is unknown.

Given σ and ν the slope is a truncated normal, and integrates out in closed form. What is left is
deterministic quadrature that follows the posterior: `_sigma` over log σ for one ν, `_exponent`
over log ν, and `_queries` for what is asked of the result. 2PLD is the case of a single ν = 1.

Inside, a *span* is a dose's share of the way up the range, and the *height* is the mean response
at the top of the range: the paper's β L^ν. Responses are in the model's own unit.
"""

from dose_env.models._power._belief import ThreePND, TwoPLD
