"""Comparing policies on the same patients."""

from dose_env.experiments.evaluation import Results, evaluate
from dose_env.experiments.studies import StudyResults, load, run_study

__all__ = ["Results", "StudyResults", "evaluate", "load", "run_study"]
