"""Comparing policies on the same patients."""

from dose_env.experiments._evaluate import evaluate
from dose_env.experiments._results import Results

__all__ = ["Results", "evaluate"]
