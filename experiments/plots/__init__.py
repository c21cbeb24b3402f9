"""Figures from a saved study."""

from dose_env.experiments.plots._comparisons import comparisons, dose_paths
from dose_env.experiments.plots._files import as_file, as_gif
from dose_env.experiments.plots._layout import arm_look, arm_name
from dose_env.experiments.plots._panels import Panel, Paths, read_panels
from dose_env.experiments.plots._trial import SavedTrial
