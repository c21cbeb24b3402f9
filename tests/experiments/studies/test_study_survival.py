"""A study that is cut short goes on to the same bytes, here, in processes and on a cluster."""

import errno
import io
import json
import os
import signal
import subprocess
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr
from unittest.mock import patch

import pytest

from dose_env.experiments import load, run_study
from dose_env.experiments.cli import main
from dose_env.experiments.studies import _folder
from dose_env.support._files import atomic_write
from dose_env.support._streams import study_seeds
from tests.experiments.commands import DOSE_ENV, contents, python, wait_for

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


def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, undisturbed):
    pytest.importorskip("distributed")
    client, far = tmp_path / "client", tmp_path / "far"
    for folder in client, far:
        folder.mkdir()
    set_up(client)  # the workers have neither the study nor the policy's module
    address, gate = far / "scheduler.json", far / "gate"
    shared = "--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", address
    worker = "-m", "dask", "worker", *shared, "--nthreads", 1, "--no-nanny"

    with ExitStack() as stack:
        start = stack.enter_context
        listen = "--port", 0, "--dashboard-address", "127.0.0.1:0"
        scheduler = start(python("-m", "dask", "scheduler", *shared, *listen, cwd=far))
        wait_for(lambda: address.exists() and address.read_text().endswith("}"), scheduler)
        doomed = start(python(*worker, cwd=far, env={"STALL_AT": "2"}))
        # The other worker holds back, so that the doomed one is sure to get a chunk.
        survivor = start(python(*worker, cwd=far, env={"WAIT_FOR": str(gate)}))
        flags = "--scheduler", json.loads(address.read_text())["address"]
        run = start(python(*DOSE_ENV, *RUN, *flags, cwd=client, **PIPES))

        wait_for((far / f"stalled-{doomed.pid}").exists, run, doomed, survivor)
        doomed.kill()
        gate.touch()
        errors = run.communicate(timeout=300)[1]
    assert (run.returncode, errors) == (0, "")
    assert contents(client / "run") == undisturbed


def test_a_malformed_address_is_refused(tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(OSError, match="cannot reach a Dask scheduler at foo://x"):
        run_study({"trials": 1}, tmp_path, scheduler="foo://x")


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setattr("dose_env.support._extras.find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r'pip install "\.\[cluster\]"'):
        run_study({"trials": 1}, tmp_path / "run", scheduler="tcp://127.0.0.1:1")
    assert not (tmp_path / "run").exists()
