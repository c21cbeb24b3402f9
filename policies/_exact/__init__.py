"""Backward induction for 1PLD."""
