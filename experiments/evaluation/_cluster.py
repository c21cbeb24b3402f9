"""Doing jobs on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from dose_env.experiments.evaluation._workers import Pool
from dose_env.support import require_extra

_CONNECT_SECONDS = 10
# A scheduler that is busy answers late. One whose machine or network is gone never does.
_SILENCE_SECONDS = 60
_CLOSE_SECONDS = 2


class _LostSchedulerError(Exception):
    pass


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    """The workers of a Dask scheduler."""
    require_extra("cluster", "distributed")
    from distributed import KilledWorker

    with _quiet_client(), _connected(address) as client:
        executor = client.get_executor(pure=False)

        def submit(function: Callable[..., Any], *arguments: Any) -> Future:
            with _needing_the_scheduler():
                # Dask would search bare arguments for tasks.
                return executor.submit(partial(function, *arguments))

        def size() -> int:
            """A pool asks every few seconds, so this is where a silent scheduler is noticed."""
            with _needing_the_scheduler():
                return max(sum(client.nthreads(callback_timeout=_SILENCE_SECONDS).values()), 4)

        try:
            yield Pool(submit, size)
        except KilledWorker as error:
            raise OSError(f"the cluster at {address} lost a job: {error!r}") from error
        except (_LostSchedulerError, CancelledError) as error:  # Dask cancels a lost one's jobs
            raise OSError(
                f"lost the Dask scheduler at {address}. Start it and its workers again, or run "
                "without a scheduler"
            ) from error


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    from distributed import Client

    class ClosingClient(Client):
        def start(self, **options: Any) -> None:
            """One that fails to start, and is left open, hangs the process on its way out."""
            try:
                super().start(**options)
            except BaseException:
                _close(self)
                raise

    try:
        client = ClosingClient(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. Check the "
            "address, and that one is running there"
        ) from error
    try:
        yield client
    finally:
        _close(client)


def _close(client: Any) -> None:
    with suppress(Exception):  # a lost scheduler does not answer
        client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _needing_the_scheduler() -> Iterator[None]:
    """A client without one fails in many ways, by how far it has got with closing itself."""
    try:
        yield
    except Exception as error:
        raise _LostSchedulerError from error


@contextmanager
def _quiet_client() -> Iterator[None]:
    """A client that loses its scheduler logs tracebacks of its attempts to get it back."""
    logger = logging.getLogger("distributed.client")

    def is_no_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    logger.addFilter(is_no_error)
    try:
        yield
    finally:
        logger.removeFilter(is_no_error)
