"""Comparing policies on the same patients."""

from dose_env.experiments.datasets import collect
from dose_env.experiments.evaluation import Results, evaluate, reference_losses
from dose_env.experiments.studies import StudyResults, load, run_study

__all__ = [
    "Results",
    "StudyResults",
    "collect",
    "evaluate",
    "load",
    "reference_losses",
    "run_study",
]
