"""From a file of patients to each policy's next dose."""

from dose_env.experiments.recommend._advice import advise
from dose_env.experiments.recommend._history import read_history
