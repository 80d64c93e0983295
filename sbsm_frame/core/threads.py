"""Spreads chunks of work over the cores that this process may use."""

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from sbsm_frame.errors import InputError, quote

Item = TypeVar("Item")
Result = TypeVar("Result")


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
    pool = ThreadPoolExecutor(threads, "sbsm") if threads > 1 and len(items) > 1 else None
    caller, results = contextvars.copy_context(), []

    def as_caller(item: Item) -> Result:
        return caller.copy().run(work, item)

    try:
        for item, result in zip(items, pool.map(as_caller, items) if pool else map(work, items), strict=True):
            results.append(result)
            done(item)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)  # Ctrl-C waits only for the chunks under way
    return results
