"""The one place that sets Numba's flags and its disk cache."""

import contextlib
import functools
import gc
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending
from numba.core import compiler, event
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_kernels: set[Any] = set()
_njit: Any = numba.njit  # its annotations lack the flags used here


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is serial and releases the GIL: threads supply the cores."""
    return _cached(function, nogil=True)


def kernel_with_gil(function: Function) -> Function:
    """A kernel that looks at Python objects."""
    return _cached(function, nogil=False)


def _cached(function: Function, nogil: bool) -> Function:
    dispatcher = _njit(nogil=nogil, error_model="numpy", no_cfunc_wrapper=True)(function)
    # With nowhere to write a cache, Numba raises; the kernel is then compiled once per process.
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher.enable_caching()
        _harden_cache(dispatcher._cache, Path(inspect.getfile(function)).parent)
    _kernels.add(dispatcher)
    return cast(Function, dispatcher)


def device(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return _callee(function)


def inlined(function: Function) -> Function:
    """A `device` function small enough that a call would cost more than its body."""
    return _callee(function, forceinline=True)


def instruction(emitter: Callable[..., Any]) -> Callable[..., Any]:
    """A Numba intrinsic: `emitter` takes a typing context and the argument types, and writes LLVM code."""
    return extending.intrinsic(emitter)


def _keep_loops_plain(module: Any) -> Any:
    """Most loops here run a few times, on vectors already. Unrolling or vectorising those of unknown length
    would only add set-up to each, and compile time."""
    hints = [["llvm.loop.unroll.runtime.disable"], ["llvm.loop.isvectorized", ir.IntType(32)(1)]]
    loop = module.add_metadata([module.add_metadata(hint) for hint in hints])
    loop.operands = (loop, *loop.operands)  # LLVM wants a loop's node to start with itself
    for function in module.functions:
        for block in function.blocks:
            if block.terminator.opname == "br":
                block.terminator.set_metadata("llvm.loop", loop)
    return module


class _LinkOnly(compiler.Compiler):
    """Leaves optimisation and machine code to the calling kernel, which does both for its callees anyway.
    Otherwise a function is optimised again at every level of the call tree, which doubles compile time."""

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        add_module = library.add_ir_module
        library.add_ir_module = lambda module: add_module(_keep_loops_plain(module))
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.library, self.state.flags.no_compile = library, True
        # Numba files a compiled function under its entry point, so it needs a distinct built-in as one.
        compiled = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        compiled.target_context.insert_user_function(compiled.entry_point, compiled.fndesc, [library])
        return compiled


def _callee(function: Function, **flags: bool) -> Function:
    flags |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
    dispatcher = _njit(error_model="numpy", pipeline_class=_LinkOnly, **flags)(function)
    specialise = dispatcher.get_call_template
    # Numba would compile the function again for every constant that it is called with.
    dispatcher.get_call_template = lambda args, kws: specialise(tuple(map(numba.types.unliteral, args)), kws)
    return cast(Function, dispatcher)


def _harden_cache(cache: Any, folder: Path) -> None:
    # Numba watches only the kernel's own file, and would miss a change to a callee beside it.
    cache._cache_file._source_stamp = _source_digest(folder)
    save = cache.save_overload

    def save_if_possible(signature: Any, compiled: Any) -> None:
        with contextlib.suppress(
            OSError, EOFError, pickle.UnpicklingError
        ):  # a full disk must not cost the price
            save(signature, compiled)

    def load_quickly(signature: Any, context: Any) -> Any:
        # Numba's own loader first imports all of its NumPy and SciPy support, which takes half a second
        # and which only compiling needs.
        rtsys.initialize(context)
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return cache._load_overload(signature, context)

    cache.save_overload, cache.load_overload = save_if_possible, load_quickly


@functools.cache
def _source_digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in [Path(__file__), *sorted(folder.rglob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _CompilingNotice(event.Listener):
    """Says once why the first run is slow, and pauses the garbage collector, which would add a quarter to it.
    Loading from the cache raises no event."""

    def __init__(self) -> None:
        self.said = False
        self.was_collecting: list[bool] = []  # a kernel may call another

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] not in _kernels:
            return
        self.was_collecting.append(gc.isenabled())
        gc.disable()
        if not self.said:
            self.said = True
            print("sbsm_frame: compiling kernels for this machine; later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in _kernels and self.was_collecting.pop():
            gc.enable()


event.register("numba:compile", _CompilingNotice())
