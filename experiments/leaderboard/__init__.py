"""The frozen suites, and the leaderboards that they make."""

from dose_env.experiments.leaderboard._run import run_suite
from dose_env.experiments.leaderboard._suites import SUITE_1, SUITE_2, Suite
