"""Studies: a grid of tasks and policies, run in chunks into a folder."""

from dose_env.experiments.studies._csv import as_csv
from dose_env.experiments.studies._folder import Folder
from dose_env.experiments.studies._levels import level_tallies
from dose_env.experiments.studies._load import StudyResults, load, matching_tasks, open_finished
from dose_env.experiments.studies._manifest import MANIFEST, SUMMARY_CSV, TRIALS_CSV
from dose_env.experiments.studies._run import carry_out, run_study
from dose_env.experiments.studies._settings import FILE_FORMAT, Study
from dose_env.experiments.studies._summary import regret_tally
