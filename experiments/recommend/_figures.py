"""Probabilities as they are shown. No model can make an event impossible, or certain."""

import math
import sys

# Sampled posteriors resolve no finer, and no model is trusted that far into its tails.
_LEAST_SHOWN = 0.001


def uncertain(probability: float) -> float:
    """The nearest double that is neither 0 nor 1."""
    return min(max(float(probability), sys.float_info.min), math.nextafter(1, 0))


def show_risk(probability: float) -> str:
    if probability < _LEAST_SHOWN:
        return f"<{_LEAST_SHOWN:g}"
    return f">{1 - _LEAST_SHOWN:g}" if probability > 1 - _LEAST_SHOWN else f"{probability:.4f}"
