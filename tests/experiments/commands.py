"""Running `dose-env` in a process of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

from dose_env.experiments.studies._seal import seal
from tests.support import ROOT

# A shell starts a background job with Ctrl-C ignored, and the tests may run as one.
_MAIN = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
from dose_env.experiments.cli import main
raise SystemExit(main())
"""
DOSE_ENV = ["-c", _MAIN]


@contextmanager
def python(*arguments, cwd, env=(), **options):
    """A Python process that can import the project, and that ends with the block."""
    env = os.environ | {"PYTHONPATH": str(ROOT)} | dict(env)
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=cwd, env=env, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, *processes):
    """Wait until `condition()` holds. The limit only keeps a broken test from hanging."""
    limit = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < limit
        assert all(process.poll() is None for process in processes)
        time.sleep(0.02)


def contents(folder):
    """Every visible file of a folder, by its relative path."""
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@contextmanager
def editing_manifest(folder):
    """Change a folder's `study.json` so that it still passes for sound."""
    manifest = json.loads((folder / "study.json").read_bytes())
    yield manifest
    (folder / "study.json").write_bytes(seal("study.json", json.dumps(manifest).encode()))
