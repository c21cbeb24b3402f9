"""The `dose-env` command."""

import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from dose_env import __version__
from dose_env.experiments.cli._benchmark import benchmark
from dose_env.experiments.cli._dataset import dataset
from dose_env.experiments.cli._lab import lab
from dose_env.experiments.cli._leaderboard import leaderboard
from dose_env.experiments.cli._plot import plot
from dose_env.experiments.cli._recommend import recommend
from dose_env.experiments.cli._references import references
from dose_env.experiments.cli._reproduce import reproduce
from dose_env.experiments.cli._run import run
from dose_env.experiments.cli._speed import speed
from dose_env.experiments.cli._train import train

app = App(
    name="dose-env",
    help="A reinforcement-learning benchmark for phase I dose finding. For research only.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
_FOR_AGENTS = benchmark, leaderboard, references, train, dataset
for command in *_FOR_AGENTS, run, reproduce, recommend, plot, lab, speed:
    app.command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    warnings.formatwarning = lambda message, *place, **line: f"dose-env: warning: {message}\n"
    try:
        app(arguments, print_error=False, exit_on_error=False)
    except (CycloptsError, ValueError, OSError) as error:
        print("dose-env:", " ".join(str(error).split()), file=sys.stderr)
        return 2
    return 0
