"""Where shares are priced: on Dask's threads here, or on a dask.distributed cluster.

Either way this process alone reads and writes. Workers need no shared disk and no credentials, and one that
is lost takes nothing with it but work that Dask does again.
"""

from __future__ import annotations

import copy
import logging
import operator
import os
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, Protocol, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbsm_frame.core.process_wide import one_blas_thread, process_wide
from sbsm_frame.core.threads import Pool, thread_count
from sbsm_frame.errors import InputError
from sbsm_frame.inputs.files.urls import redact
from sbsm_frame.pipeline.hashing import hash_rows
from sbsm_frame.pipeline.windows import take_rows

CONNECT_SECONDS = 5
NO_WORKER_SECONDS = 30
_POLL_SECONDS = 0.05

Shares = list[NDArray[np.int64]]
Advance = Callable[[int], object]
Result = TypeVar("Result")
Task = Callable[[pa.Table], Result]  # what is done with each share; it can be pickled


class Scheduler(Protocol):
    def prepare(self) -> None:
        """Do the slow part of starting, while the first window is being read."""

    def worker_count(self) -> int: ...

    def price(
        self, task: Task[Result], trades: pa.Table, shares: Shares, advance: Advance
    ) -> list[Result]: ...


def worker_threads(workers: int | None) -> int:
    if workers is None:
        return thread_count(None)
    if isinstance(workers, bool) or not isinstance(workers, int | np.integer) or workers < 1:
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")
    return int(workers)


@process_wide
def _arrow_threads(threads: int) -> Iterator[None]:
    before = pa.cpu_count()
    pa.set_cpu_count(min(threads, os.cpu_count() or 1))
    yield
    pa.set_cpu_count(before)


@contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """The threads that do all local work. BLAS and Arrow are kept from adding their own."""
    pool = Pool(threads)
    with _arrow_threads(threads), one_blas_thread():
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


class Threads:
    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self._pool, self._threads = pool, threads

    def prepare(self) -> None:
        import_module("dask.threaded")
        hash_rows([pa.array([0])], 1)  # the first call of any kernel starts Numba

    def worker_count(self) -> int:
        return self._threads

    def price(self, task: Task[Result], trades: pa.Table, shares: Shares, advance: Advance) -> list[Result]:
        import dask.threaded

        def on_rows(rows: NDArray[np.int64]) -> Result:
            priced = task(take_rows(trades, rows))
            advance(len(rows))
            return priced

        graph = {f"price-{number}": (partial(on_rows, rows),) for number, rows in enumerate(shares)}
        return list(dask.threaded.get(graph, list(graph), pool=self._pool))


class Cluster:
    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name
        self._sent: tuple[object, Any] = None, None  # the latest task, and its copy on the cluster

    def prepare(self) -> None:
        self.worker_count()

    def worker_count(self) -> int:
        """Threads over all workers, once there are any."""
        deadline = time.monotonic() + NO_WORKER_SECONDS
        while True:
            with self._plain_errors():
                threads = sum(self._client.nthreads().values())
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise ConnectionError(f"the scheduler at {self._name} has no workers")
            time.sleep(_POLL_SECONDS)

    def price(self, task: Task[Result], trades: pa.Table, shares: Shares, advance: Advance) -> list[Result]:
        with self._plain_errors():
            futures = {
                number: self._submit(task, take_rows(trades, rows)) for number, rows in enumerate(shares)
            }
        results: dict[int, Result] = {}
        # Polled, since Dask itself would wait for ever on a cluster that has lost all its workers.
        while futures:
            finished = [number for number, future in futures.items() if future.done()]
            for number in finished:
                with self._plain_errors(), suppress(TimeoutError):  # its worker went with the result
                    results[number] = futures[number].result(timeout=NO_WORKER_SECONDS)
                if number in results:
                    del futures[number]
                    advance(len(shares[number]))
            if not finished:
                time.sleep(_POLL_SECONDS)
                self.worker_count()
        return [results[number] for number in range(len(shares))]

    def _submit(self, task: Task[Result], share: pa.Table) -> Any:
        submit, token = self._client.submit, uuid.uuid4().hex
        if self._sent[0] is not task:  # not scattered data, which could not be made again on a worker's loss
            self._sent = task, submit(partial(copy.copy, task), key=f"sbsm-assignment-{token}")
        return submit(operator.call, self._sent[1], share, key=f"sbsm-price-{token}")

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise ConnectionError(f"the cluster at {self._name} failed: {error}") from error


@process_wide
def _dask_silenced() -> Iterator[None]:
    """Its tracebacks would bury the one message that matters."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    yield
    logger.setLevel(level)


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    from distributed import Client

    name = redact(address)
    with _dask_silenced():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = error.__cause__ or error
            raise ConnectionError(f"cannot reach the Dask scheduler at {name}: {cause}") from None
        try:
            yield Cluster(client, name)
        finally:
            with suppress(Exception):
                client.close(timeout=CONNECT_SECONDS)
