"""A study that is cut short goes on to the same bytes, here, in processes and on a cluster."""

import ctypes
import errno
import io
import json
import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr
from unittest.mock import patch

import numba
import numpy as np
import pytest

from dose_env.engine import Trials
from dose_env.experiments import evaluate, load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.evaluation import _cluster
from dose_env.experiments.studies import _folder
from dose_env.support._files import atomic_write
from dose_env.support._streams import study_seeds
from tests.experiments.commands import DOSE_ENV, contents, python, wait_for
from tests.support import ROOT

STUDY = 'trials = 48\npolicies = { ewoc = "ewoc", mine = "wobbly:policy" }\n'

# Its doses never change. The environment only tells it when to stall or to fail.
POLICY = """
import os, pathlib, time

def policy(state):
    if state.n == 0:
        started = os.environ["STARTED"] = str(int(os.environ.get("STARTED", 0)) + 1)
        if started == os.environ.get("STALL_AT"):
            pathlib.Path(f"stalled-{os.getpid()}").touch()
            time.sleep(600)
        if started == os.environ.get("FAIL_AT"):
            raise KeyError("oops")
        while not pathlib.Path(os.environ.get("WAIT_FOR", ".")).exists():
            time.sleep(0.01)
    return state.rng().uniform(*state.admissible)
"""
RUN = ["run", "study.toml", "--out", "run"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def set_up(folder):
    (folder / "study.toml").write_text(STUDY)
    (folder / "wobbly.py").write_text(POLICY)
    return folder


def finish(folder, *flags, env=()):
    """Run the command in this process. Return its status, and what it printed as errors."""
    errors = io.StringIO()
    with chdir(folder), redirect_stderr(errors), patch.dict(os.environ, env):
        return main([*RUN, *flags]), errors.getvalue()


def chunk_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("run/trials/*.parquet")}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("undisturbed"))
    assert finish(folder) == (0, "")
    return contents(folder / "run")


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_goes_on(tmp_path, undisturbed, stop):
    set_up(tmp_path)
    options = {"env": {"STALL_AT": "8"}, "start_new_session": True, **PIPES}
    with python(*DOSE_ENV, *RUN, "--workers", 2, cwd=tmp_path, **options) as process:
        wait_for(lambda: len(list(tmp_path.glob("stalled-*"))) == 2, process)
        # Ctrl-C reaches the whole group. A kill reaches the parent, and the workers must follow.
        (os.killpg if stop == "SIGINT" else os.kill)(process.pid, getattr(signal, stop))
        errors = process.communicate(timeout=120)[1]
    if stop == "SIGINT":
        assert process.returncode == 130
        assert errors.startswith("dose-env: interrupted. Finished work is kept")
        assert errors.count("\n") == 1
    with pytest.raises(ValueError, match=r"unfinished, at \d+ of 96 trials"):
        load(tmp_path / "run")

    kept = chunk_times(tmp_path)
    (tmp_path / "run/trials/.0000-0001-000000045.parquet.1234abcd.tmp").write_text("half")
    assert finish(tmp_path) == (0, "")
    assert contents(tmp_path / "run") == undisturbed
    assert len(kept) > 10
    assert kept.items() < chunk_times(tmp_path).items()


@posix
def test_growth_that_is_killed_goes_on_with_other_workers(tmp_path, undisturbed):
    set_up(tmp_path)
    (tmp_path / "study.toml").write_text('trials = 5\npolicies = { mine = "wobbly:policy" }')
    assert finish(tmp_path) == (0, "")
    set_up(tmp_path)
    with python(*DOSE_ENV, *RUN, cwd=tmp_path, env={"STALL_AT": "20"}) as process:
        wait_for(lambda: any(tmp_path.glob("stalled-*")), process)
    kept = chunk_times(tmp_path)
    assert finish(tmp_path, "--workers", "2") == (0, "")
    assert len(kept) == 16 + 5 + 7
    assert kept.items() < chunk_times(tmp_path).items()
    for name in "summary.csv", "trials.csv":
        assert (tmp_path / "run" / name).read_bytes() == undisturbed[name]


@posix
def test_ctrl_c_inside_a_kernel(tmp_path, monkeypatch):
    send = ctypes.CDLL(None)["raise"]
    send.argtypes, send.restype = [ctypes.c_int], ctypes.c_int

    @numba.njit
    def interrupted(number):
        """As mBART's does, it returns several arrays, for each of which numba calls on Python."""
        send(number)
        return np.zeros(1), np.zeros(1)

    monkeypatch.setattr(Trials, "step", lambda trials: interrupted(int(signal.SIGINT)))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_study({"trials": 1}, tmp_path)
        with pytest.raises(KeyboardInterrupt):
            evaluate(["ewoc"], trials=1)
    finally:
        signal.signal(signal.SIGINT, handler)


def test_a_policy_that_raises_names_its_trial_and_loses_nothing(tmp_path, undisturbed):
    status, errors = finish(set_up(tmp_path), env={"FAIL_AT": "11"})
    seed = study_seeds(0, range(10, 11))[0]
    assert status == 2
    assert errors.endswith(f"in trial 10 (seed {seed}), policy 'mine' raised KeyError: 'oops'\n")
    assert len(chunk_times(tmp_path)) == 16 + 3

    status, errors = finish(tmp_path, "--workers", "2", env={"FAIL_AT": "5"})
    assert (status, errors.count("\n")) == (2, 1)
    assert "policy 'mine' raised KeyError" in errors

    assert finish(tmp_path) == (0, "")
    assert contents(tmp_path / "run") == undisturbed


@pytest.mark.parametrize("room", [1, 4, 9, 10, 11])
def test_a_run_that_fills_the_disk_goes_on(tmp_path, monkeypatch, capsys, room):
    """The disk fills in either file of a chunk, in either CSV file, or in the last manifest."""
    written = []

    @contextmanager
    def write_until_full(path):
        with atomic_write(path) as file:
            yield file
            if len(written) == room:
                file.truncate(10)
                raise OSError(errno.ENOSPC, "No space left on device")
            written.append(path)

    (tmp_path / "study.toml").write_text("trials = 4")
    command = ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "run")]
    with monkeypatch.context() as full:
        for module in _folder.__name__, run_study.__module__:
            full.setattr(f"{module}.atomic_write", write_until_full)
        assert main(command) == 2
    assert "No space left on device. Finished work is kept" in capsys.readouterr().err
    assert main(command) == 0
    run_study({"trials": 4}, tmp_path / "roomy")
    assert contents(tmp_path / "run") == contents(tmp_path / "roomy")


def dask(program, *more):
    """The manual's line, less its scheduler's address."""
    manual = (ROOT / "docs/studies.md").read_text("utf-8").replace("\\\n", " ")
    line = re.search(rf"^dask {program} (?:tcp://\S+ )?(.*) &$", manual, re.M)
    return "-m", "dask", program, *line[1].split(), *more


def listening(*processes):
    psutil = pytest.importorskip("psutil")
    sockets = [each for one in processes for each in psutil.Process(one.pid).net_connections()]
    return [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]


def test_a_cluster_that_loses_a_worker_and_then_its_scheduler(tmp_path, undisturbed):
    pytest.importorskip("distributed")
    client, far = tmp_path / "client", tmp_path / "far"
    for folder in client, far:
        folder.mkdir()
    set_up(client)  # the workers have neither the study nor the policy's module
    address, gate = far / "scheduler.json", far / "gate"
    worker = dask("worker", "--scheduler-file", address, "--nworkers", 1, "--no-nanny")

    with ExitStack() as stack:
        start = stack.enter_context
        line = dask("scheduler", "--scheduler-file", address, "--port", 0)
        scheduler = start(python(*line, cwd=far))
        wait_for(lambda: address.exists() and address.read_text().endswith("}"), scheduler)
        doomed = start(python(*worker, cwd=far, env={"STALL_AT": "2"}))
        # The other worker holds back, so that the doomed one is sure to get a chunk. It stalls
        # at the first trial past the 48 of the study.
        options = {"WAIT_FOR": str(gate), "STALL_AT": "49"}
        survivor = start(python(*worker, cwd=far, env=options))
        flags = "--scheduler", json.loads(address.read_text())["address"]
        run = start(python(*DOSE_ENV, *RUN, *flags, cwd=client, **PIPES))

        wait_for((far / f"stalled-{doomed.pid}").exists, run, doomed, survivor)
        assert listening(scheduler, doomed, run) == ["127.0.0.1"] * 4
        doomed.kill()
        gate.touch()
        errors = run.communicate(timeout=300)[1]
        assert (run.returncode, errors) == (0, "")
        assert contents(client / "run") == undisturbed

        (client / "study.toml").write_text(STUDY.replace("48", "50"))
        run = start(python(*DOSE_ENV, *RUN, *flags, cwd=client, **PIPES))
        wait_for((far / f"stalled-{survivor.pid}").exists, run, survivor)
        scheduler.kill()
        errors = run.communicate(timeout=300)[1]
    assert (run.returncode, errors.count("\n")) == (2, 1)
    assert errors.startswith(f"dose-env: lost the Dask scheduler at {flags[1]}")
    assert "Finished work is kept" in errors
    assert finish(client) == (0, "")
    assert len(load(client / "run").trials) == 100


@pytest.mark.parametrize("address", ["foo://x", "tcp://127.0.0.1:{}", "tls://127.0.0.1:{}"])
def test_a_scheduler_that_cannot_be_reached(tmp_path, monkeypatch, address):
    """The address is malformed, or nothing listens there, or we have no certificate."""
    pytest.importorskip("distributed")
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = address.format(closed.getsockname()[1])
        with pytest.raises(OSError, match=f"cannot reach a Dask scheduler at {address}"):
            run_study({"trials": 1}, tmp_path / "run", scheduler=address)
    assert not (tmp_path / "run").exists()


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setattr("dose_env.support._extras.find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r'pip install "\.\[cluster\]"'):
        run_study({"trials": 1}, tmp_path / "run", scheduler="tcp://127.0.0.1:1")
    assert not (tmp_path / "run").exists()
