"""Spreads chunks of work over the cores that this process may use."""

import contextvars
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

from sbsm_frame.errors import InputError, quote

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.05
_worker = threading.local()  # `stops`: an event for each pool that this thread works for


class Pool(ThreadPoolExecutor):
    """Threads whose work under way also ends, at its next `check_stop`, when waiting work is cancelled."""

    def __init__(self, threads: int) -> None:
        self._stop = threading.Event()
        stops = [*getattr(_worker, "stops", ()), self._stop]
        super().__init__(threads, "sbsm", lambda: setattr(_worker, "stops", stops))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if cancel_futures:
            self._stop.set()
        super().shutdown(wait, cancel_futures=cancel_futures)


def check_stop() -> None:
    if any(stop.is_set() for stop in getattr(_worker, "stops", ())):
        raise CancelledError


def interruptibly(work: Callable[[], Result], stop: Callable[[], object]) -> Result:
    """Run compiled work, which cannot hear Ctrl-C or `check_stop`, while this thread listens for both.
    `stop` must make the work return soon."""
    with ThreadPoolExecutor(1, "sbsm") as helper:
        try:
            running = helper.submit(work)
            while wait([running], _SECONDS_BETWEEN_LOOKS).not_done:
                check_stop()
        finally:
            stop()
    return running.result()


def thread_count(threads: int | None) -> int:
    """The given count, else `SBSM_THREADS`, else the cores that the process is allowed to run on."""
    if threads is not None:
        return threads
    if wanted := os.environ.get("SBSM_THREADS", "").strip():
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(f"SBSM_THREADS must be a whole number from 1, not {quote(wanted)}")
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    threads: int,
    done: Callable[[Item], object] = lambda item: None,
) -> list[Result]:
    """Each item's result, in order. `done` is called on the caller's thread."""
    pool = Pool(threads) if threads > 1 and len(items) > 1 else None
    caller, results = contextvars.copy_context(), []

    def as_caller(item: Item) -> Result:
        return caller.copy().run(work, item)

    try:
        for item, result in zip(items, pool.map(as_caller, items) if pool else map(work, items), strict=True):
            results.append(result)
            done(item)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return results
