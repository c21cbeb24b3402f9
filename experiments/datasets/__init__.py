"""Logged trials for offline RL: as arrays, and as Minari's data sets."""

from dose_env.experiments.datasets._collect import collect
from dose_env.experiments.datasets._minari import folder_of, write_datasets
from dose_env.experiments.datasets._recipes import Recipe, standard_recipes
