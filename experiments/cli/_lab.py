"""`dose-env lab`."""

from pathlib import Path

from dose_env.experiments.evaluation import check_workers
from dose_env.support import require_extra


def lab(
    *,
    port: int | None = None,
    no_browser: bool = False,
    runs: Path = Path("runs"),
    workers: int = 1,
) -> None:
    """Open the lab: run, replay, compare and play trials in your browser.

    It opens on a finished example. It listens on this computer only, works offline and sends
    nothing anywhere. Ctrl-C ends it, and any study that it is running.

    Example: `dose-env lab --port 8050 --no-browser`

    Parameters
    ----------
    port
        The port to listen on. By default, any free one.
    no_browser
        Only print the address.
    runs
        The folder in which runs are saved, and looked for.
    workers
        The processes that share a run. Results do not depend on it.
    """
    if port is not None and not 0 <= port < 2**16:
        raise ValueError(f"--port must be from 0 to 65535, got {port}")
    workers = check_workers(workers)
    require_extra("lab", "shiny", "tomli_w")
    from dose_env.experiments.lab import serve

    serve(port or 0, runs.absolute(), workers, browser=not no_browser)
