"""Figures as the contents of files."""

import io

from matplotlib.figure import Figure
from PIL import Image

from dose_env.experiments.plots._trial import SavedTrial
from dose_env.rendering import Dashboard
from dose_env.support import progress

MAX_FRAMES = 500

_FRAME_MS, _LAST_FRAME_MS = 600, 3000


def as_file(figure: Figure, extension: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=extension)
    return file.getvalue()


def as_gif(trial: SavedTrial, dashboard: Dashboard, *, quantile: bool = False) -> bytes:
    """A frame for the prior, and one for each cohort."""
    if trial.cohorts >= MAX_FRAMES:
        raise ValueError(f"a GIF may have {MAX_FRAMES} frames, got {trial.cohorts + 1}")
    frames = []
    with progress("Drawing frames", trial.cohorts + 1) as advance:
        for cohort in range(trial.cohorts + 1):
            trial.show(dashboard, cohort, quantile=quantile)
            frames.append(
                Image.fromarray(dashboard.pixels()).quantize(method=Image.Quantize.MAXCOVERAGE)
            )
            advance(1)
    file, durations = io.BytesIO(), [_FRAME_MS] * trial.cohorts + [_LAST_FRAME_MS]
    frames[0].save(file, "gif", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return file.getvalue()
