"""Uses of Numba's private parts that save most compile time. `jit` tries them, and can do without."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core.compiler import Compiler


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


class _LinkOnly(Compiler):
    """Leaves optimisation and machine code to the calling kernel, which does both for its callees anyway.
    Otherwise a function is optimised again at every level of the call tree."""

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


def callee(function: Callable[..., Any], inline: bool) -> Any:
    """A dispatcher that only compiled code can call."""
    flags: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
    flags |= {"error_model": "numpy", "forceinline": inline, "pipeline_class": _LinkOnly}
    dispatcher = numba.njit(**flags)(function)
    specialise = dispatcher.get_call_template
    # Numba would compile the function again for every constant that it is called with.
    dispatcher.get_call_template = lambda args, kws: specialise(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher
