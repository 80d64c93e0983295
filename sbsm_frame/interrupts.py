"""What Ctrl-C and a request to terminate do to the `sbsm` command, from its first import to its exit.

The package imports this before anything slow. It does nothing in any other program.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

NOTHING_WRITTEN = 2  # the exit code
_SIGNALS = signal.SIGINT, signal.SIGTERM


def _leave(*_: Any) -> NoReturn:
    """There is nothing to tidy yet, and an exception inside an import comes out as a traceback."""
    os.write(2, b"sbsm: error: interrupted\n")
    os._exit(NOTHING_WRITTEN)


def _unwind(*_: Any) -> NoReturn:
    raise KeyboardInterrupt


def _handle_with(handler: Any) -> dict[signal.Signals, Any]:
    """Gives the handlers that it replaced. A signal that the parent process has us ignore stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    heeded = [number for number in _SIGNALS if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    return {number: signal.signal(number, handler) for number in heeded}


@contextmanager
def unwinding() -> Iterator[None]:
    """Both signals raise KeyboardInterrupt, so that a run tidies up."""
    previous = _handle_with(_unwind)
    try:
        yield
    finally:
        for number, handler in previous.items():  # a process that is the command has only to exit
            signal.signal(number, signal.SIG_IGN if handler is _leave else handler)


def past_stopping() -> None:
    """The output is about to be swapped in, so the command must go on and report it."""
    if signal.getsignal(signal.SIGTERM) is _unwind:
        _handle_with(signal.SIG_IGN)


def _is_the_command() -> bool:
    program, *arguments = sys.argv or [""]
    if program == "-m":  # Python has yet to find the module, whose name stands before the arguments
        return sys.orig_argv[-len(arguments) - 1] in ("sbsm_frame", "-msbsm_frame")
    return os.path.basename(program) in ("sbsm", "sbsm.exe")


if _is_the_command():
    _handle_with(_leave)
