"""Doing jobs in this process or in local processes, through a pool that a cluster can fill too."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from dose_env.experiments.evaluation._parcels import call, pack
from dose_env.support import check_count

Job = TypeVar("Job")
Result = TypeVar("Result")

# Enough to keep a worker busy while its last result travels, and few enough to bound memory.
_JOBS_PER_WORKER = 3
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


@dataclass(frozen=True)
class Pool:
    """Where jobs run. With no `submit`, that is this process."""

    submit: Callable[..., Future] | None = None
    size: Callable[[], int] = lambda: 1

    def run(
        self, function: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Result]]:
        """Each job with its result, as they finish. Only a few are under way at any time."""
        if self.submit is None:
            yield from ((job, function(job)) for job in jobs)
            return
        parcel, waiting, running = pack(function), iter(jobs), dict[Future, Job]()
        while True:
            room = max(_JOBS_PER_WORKER * self.size() - len(running), 0)
            running |= {self.submit(call, parcel, job): job for job in islice(waiting, room)}
            if not running:
                return
            finished, _ = wait(running, timeout=5, return_when=FIRST_COMPLETED)
            # Finished work is handed over before any failure is raised.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Let Ctrl-C arrive as itself. numba wraps it in a `SystemError` as some kernels return."""
    handled_outside = sys.exception()
    try:
        yield
    except Exception as error:
        cause = error.__context__
        while cause is not None and cause is not handled_outside:
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            cause = cause.__context__
        raise


def check_workers(workers: int) -> int:
    return check_count("workers", workers, 1, 1024)


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """New processes, which hold no module of an earlier run."""
    workers = check_workers(workers)
    if workers == 1:
        with plain_interrupts():
            yield Pool()
        return

    # loky starts fresh processes, needs no `__main__` guard, and can send a lambda.
    from joblib.externals.loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        with warnings.catch_warnings():
            # loky takes a planner's tables for a leak, and replaces the worker. No job is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield Pool(executor.submit, lambda: workers)
    except BrokenExecutor as error:
        raise OSError(f"a worker process failed: {str(error).splitlines()[0]}") from error
    finally:
        executor.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
