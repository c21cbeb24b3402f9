"""What a second worker process gains on a long study."""

import tempfile
import time

from dose_env.experiments.speed._timing import Measurement, against
from dose_env.experiments.studies import run_study

_STUDY = {"scenarios": "linear", "protocols": {"max_step": 7}, "policies": ["ewoc", "mc-rollout"]}
_TRIALS = 16_000


def workers_speed() -> list[Measurement]:
    """Each time is that of a whole run: starting the workers and writing the folder included."""
    _seconds(trials=2, workers=1)  # compiles the kernels, if they are not cached
    rounds = [[_seconds(_TRIALS, workers) for workers in (1, 2)] for _ in range(2)]
    one, two = map(min, zip(*rounds, strict=True))
    return [
        Measurement(
            "Two workers against one, on a study", one / two, against(two, one), at_least=1.7
        )
    ]


def _seconds(trials: int, workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        run_study(_STUDY | {"trials": trials}, folder, workers=workers)
        return time.perf_counter() - start
