"""Backward induction for 1PLD, whose belief is just the slope's mean and precision.

What is tabulated is the *continuation*: the expected loss after a cohort, given its dose but not
yet its responses. That is smooth, being an average. The cohort's own cost is sharp, and is added
in closed form at look-up, because a minimiser would exploit any error in interpolating it.
"""
