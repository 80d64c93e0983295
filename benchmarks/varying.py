"""Compiles the engine so that the constants of `sbsm_frame.engine.tuning` can be changed between calls.

Import this before the package. Each `tuning.NAME` in a kernel then reads a cell of `VALUES`, and is not
folded into the machine code, which is cached in a folder of its own.
"""

import getpass
import os
import sys
import tempfile

os.environ["NUMBA_CACHE_DIR"] = os.path.join(tempfile.gettempdir(), f"sbsm-varying-{getpass.getuser()}")

import numpy as np
from llvmlite import binding, ir
from numba import extending
from numba.core import cgutils
from numba.core.imputils import lower_constant

from sbsm_frame.engine import tuning
from sbsm_frame.engine.runtime.structs import Struct

FITTED = {name: value for name, value in vars(tuning).items() if name.isupper()}
NAMES = list(FITTED)
VALUES = np.array(list(FITTED.values()))

_Tuning = type("Tuning", (Struct,), {"__annotations__": dict.fromkeys(NAMES, float)})
_stand_in = _Tuning()
_stand_in._lay_out(VALUES.view(np.int64))
binding.add_symbol("sbsm_tuning", _stand_in.address)
extending.typeof_impl.register(_Tuning)(lambda value, _: value.numba_type)


def _lower_stand_in(context, builder, kind, value):
    module = builder.module
    return module.globals.get("sbsm_tuning") or cgutils.add_global_variable(
        module, ir.IntType(64), "sbsm_tuning"
    )


lower_constant(type(_Tuning.numba_type))(_lower_stand_in)
for _name, _module in list(sys.modules.items()):
    if _name.startswith("sbsm_frame.engine.") and getattr(_module, "tuning", None) is tuning:
        _module.tuning = _stand_in


def use(constants: dict[str, float]) -> None:
    """The fitted constants, but for these."""
    VALUES[:] = list((FITTED | constants).values())
