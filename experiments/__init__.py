"""Comparing policies on the same patients."""

from dose_env.experiments._evaluate import evaluate
from dose_env.experiments._results import Results
from dose_env.experiments._study._load import StudyResults, load
from dose_env.experiments._study._run import run_study

__all__ = ["Results", "StudyResults", "evaluate", "load", "run_study"]
