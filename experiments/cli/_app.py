"""The `dose-env` command."""

import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from dose_env import __version__
from dose_env.experiments.cli._benchmark import benchmark
from dose_env.experiments.cli._dataset import dataset
from dose_env.experiments.cli._help import choices
from dose_env.experiments.cli._lab import lab
from dose_env.experiments.cli._leaderboard import leaderboard
from dose_env.experiments.cli._plot import plot
from dose_env.experiments.cli._recommend import recommend
from dose_env.experiments.cli._references import references
from dose_env.experiments.cli._reproduce import reproduce
from dose_env.experiments.cli._run import run
from dose_env.experiments.cli._speed import speed
from dose_env.experiments.cli._streams import drop_output, spell_out_what_cannot_be_encoded
from dose_env.experiments.cli._train import train

app = App(
    name="dose-env",
    help="A reinforcement-learning benchmark for phase I dose finding. For research only.",
    help_epilogue=choices(),
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
_FOR_AGENTS = benchmark, leaderboard, references, train, dataset
for command in *_FOR_AGENTS, run, reproduce, recommend, plot, lab, speed:
    app.command(command)
for name in "reproduce", "plot", "lab", "speed":  # these take no task and no policy
    app[name].help_epilogue = ""


def main(arguments: Sequence[str] | None = None) -> int:
    warnings.formatwarning = lambda message, *place, **line: f"dose-env: warning: {message}\n"
    spell_out_what_cannot_be_encoded()
    try:
        app(arguments, print_error=False, exit_on_error=False)
        sys.stdout.flush()
    except BrokenPipeError:
        drop_output()
        return 141  # what a shell reports for a program that a closed pipe ended
    except (CycloptsError, ValueError, OSError, MemoryError) as error:
        cause = f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)
        print("dose-env:", " ".join(cause.split()), file=sys.stderr)
        return 2
    return 0
