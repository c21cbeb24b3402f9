"""From a file of patients to each policy's next dose, with the doubts that go with it."""

from dose_env.experiments.recommend._caution import counted, listing
from dose_env.experiments.recommend._counts import is_outcome_string
from dose_env.experiments.recommend._figures import show_risk
from dose_env.experiments.recommend._history import Reading, read_history
from dose_env.experiments.recommend._report import report_on
