"""Serving the lab to this computer alone."""

import os
import signal
import socket
import sys
import tempfile
import webbrowser
from pathlib import Path
from typing import Any

import uvicorn
from shiny import App, Inputs, Outputs, Session, reactive
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse

from dose_env.experiments.lab._form import example_values, settings_of
from dose_env.experiments.lab._page import page
from dose_env.experiments.lab._play_tab import serve_play
from dose_env.experiments.lab._result_tabs import serve_results
from dose_env.experiments.lab._sidebar import serve_sidebar
from dose_env.experiments.studies import Folder, open_finished, run_study

_HOST = "127.0.0.1"


def serve(port: int, runs: Path, workers: int, *, browser: bool) -> None:
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        problem = os.strerror(error.errno or 0)
        raise OSError(f"cannot listen on port {port}: {problem}. Choose another --port") from None
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # which tidies up
    with listener, tempfile.TemporaryDirectory(prefix="dose-env-") as scratch:
        app = _own_pages_only(_app(_run_example(Path(scratch)), runs, workers))
        address = f"http://{_HOST}:{listener.getsockname()[1]}"
        print(f"The lab is at {address} (Ctrl-C ends it). Runs are saved in {runs}", flush=True)
        if browser:
            webbrowser.open(address)
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def _run_example(folder: Path) -> Folder:
    """It is run at every start, so it is never stale, and the first page finds its kernels warm."""
    print("Running an example. The first time, this compiles for a while.", file=sys.stderr)
    run_study(settings_of(example_values()), folder)
    return open_finished(folder)


def _app(example: Folder, runs: Path, workers: int) -> App:
    def server(input: Inputs, output: Outputs, session: Session) -> None:
        opened = reactive.Value(example)
        check_form = serve_sidebar(input, session, opened, runs, workers)
        serve_results(input, opened, example.path)
        serve_play(input, check_form)

    # Shiny reports to OpenTelemetry, where something else on the computer has set that up.
    os.environ["SHINY_OTEL_COLLECT"] = "none"
    return App(page(), server, static_assets=Path(__file__).with_name("static"))


def _own_pages_only(app: App) -> Any:
    """A page from another site can reach loopback through the user's browser. Turn it away."""

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] == "lifespan" or _is_own(Headers(scope=scope)):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse("The lab answers only its own pages.", 403)(
                scope, receive, send
            )

    return guarded


def _is_own(headers: Headers) -> bool:
    host = headers.get("host", "")
    is_local = host.partition(":")[0] in (_HOST, "localhost")
    return is_local and headers.get("origin") in (None, f"http://{host}")
