"""Settings of the whole process that calls need changed while they run, perhaps in several threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import ParamSpec

Arguments = ParamSpec("Arguments")


def process_wide(
    change: Callable[Arguments, Iterator[None]],
) -> Callable[Arguments, AbstractContextManager[None]]:
    """Like `contextmanager`, but the first to enter makes the change and the last to leave undoes it.

    If each saved and restored the setting itself, calls that overlap would leave it changed.
    """
    lock, made, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def held(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                made.enter_context(contextmanager(change)(*arguments, **keywords))
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    made.close()

    return held


@process_wide
def one_blas_thread() -> Iterator[None]:
    from threadpoolctl import threadpool_limits

    limits = threadpool_limits(1, "blas")  # not as a context manager: another thread may be the last to leave
    yield
    limits.restore_original_limits()
