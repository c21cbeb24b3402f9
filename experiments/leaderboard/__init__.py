"""The frozen suite, and the leaderboard that it makes."""

from dose_env.experiments.leaderboard._board import PAGE
from dose_env.experiments.leaderboard._run import run_suite
