"""The one place that sets Numba's flags. Private parts of Numba are left to `jit_shortcuts` and
`kernel_cache`; if either fails, kernels only take longer to compile."""

import contextlib
import functools
import gc
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba import extending

from sbsm_frame.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_SECONDS_BETWEEN_REPORTS = 10
_caches: dict[Any, KernelCache | None] = {}  # by dispatcher


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is serial and releases the GIL: threads supply the cores."""
    return _cached(function, nogil=True)


def kernel_with_gil(function: Function) -> Function:
    """A kernel that looks at Python objects."""
    return _cached(function, nogil=False)


def device(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(Function, _Callee(function, inline=False))


def inlined(function: Function) -> Function:
    """A `device` function small enough that a call would cost more than its body."""
    return cast(Function, _Callee(function, inline=True))


def instruction(emitter: Callable[..., Any]) -> Callable[..., Any]:
    """A Numba intrinsic: `emitter` takes a typing context and the argument types, and writes LLVM code."""
    return extending.intrinsic(emitter)


class KernelState(NamedTuple):
    name: str
    signatures: int  # compiled or loaded by this process
    stored: int  # those of them that are on disk


def kernels() -> list[KernelState]:
    """Every kernel of the modules imported so far. Calling a kernel is what builds and stores it."""
    return [
        KernelState(f"{k.__module__}.{k.__name__}", len(k.signatures), len(cache.stored) if cache else 0)
        for k, cache in _caches.items()
    ]


def awaits_compiling(kernel: Any, signature: tuple[Any, ...]) -> bool:
    """Whether a kernel is not on disk yet, and could be put there."""
    cache = _caches[kernel]
    return bool(cache and cache.is_writable() and not cache.load_overload(signature, kernel.targetctx))


def _cached(function: Function, nogil: bool) -> Function:
    dispatcher: Any = numba.njit(nogil=nogil, error_model="numpy")(function)
    _caches[dispatcher] = None
    with contextlib.suppress(OSError, IndexError, AttributeError):  # no source file, or another Numba
        _caches[dispatcher] = dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


class _Callee:
    """Gets its dispatcher only when a kernel that calls it is compiled."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self.function, self.inline = function, inline
        self.__name__ = function.__name__

    def __call__(self, *arguments: Any) -> Any:
        """From Python, for one that works on plain numbers."""
        return self.function(*arguments)

    @functools.cached_property
    def dispatcher(self) -> Any:
        return _callee_maker()(self.function, self.inline)


@extending.typeof_impl.register(_Callee)
def _type_of_callee(callee: _Callee, _: Any) -> Any:
    return numba.typeof(callee.dispatcher)


@functools.cache
def _callee_maker() -> Callable[[Callable[..., Any], bool], Any]:
    """The shortcuts, if they compile a small function correctly with this Numba; else the public API."""
    with contextlib.suppress(Exception):
        from sbsm_frame.core.jit_shortcuts import callee

        halve = callee(lambda x: x // 2 if x > 0 else 0, True)
        if numba.njit(lambda x: halve(x) + halve(2))(6) == 4:
            return callee
    return lambda function, inline: numba.njit(error_model="numpy", forceinline=inline)(function)


class _Progress:
    """Says why the first run is slow and how it is getting on, and pauses the garbage collector, which would
    add a quarter to it. Loading from the cache raises no event."""

    def __init__(self) -> None:
        self.began = self.reported = 0.0
        self.functions = 0
        self.was_collecting: list[bool] = []  # a kernel may call another

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher not in _caches:
            return
        self.was_collecting.append(gc.isenabled())
        gc.disable()
        if not self.began:
            self.began = self.reported = time.monotonic()
            cache = _caches[dispatcher]
            kept = "later runs reuse them" if cache and cache.is_writable() else "they cannot be kept"
            print(f"sbsm_frame: compiling kernels for this machine; {kept}.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        if not self.was_collecting:
            return
        self.functions += 1
        if (now := time.monotonic()) > self.reported + _SECONDS_BETWEEN_REPORTS:
            self.reported, seconds = now, now - self.began
            print(f"sbsm_frame: compiling, {self.functions} functions in {seconds:.0f} s", file=sys.stderr)
        if ended.data["dispatcher"] in _caches and self.was_collecting.pop():
            gc.enable()


with contextlib.suppress(ImportError, AttributeError):
    from numba.core import event

    event.register("numba:compile", type("Listener", (_Progress, event.Listener), {})())
