"""Building kernels ahead of their use. One is built and stored when it is first called."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import pandas as pd

from sbsm_frame.core.jit import awaits_compiling, kernels
from sbsm_frame.core.threads import thread_count
from sbsm_frame.engine.greeks.risk_pass import differentiate_structures
from sbsm_frame.errors import collected, listed
from sbsm_frame.pipeline.demo.folder import write_demo
from sbsm_frame.pipeline.demo.history import day_before
from sbsm_frame.pipeline.demo.market import VALUATION_DATE
from sbsm_frame.pipeline.runner import run

_TRADES = 300  # enough for most products of the demo, and for lists to be read by a kernel
_INLINE = {"option_type": "call", "strike": 1.0, "expiry": 1.0, "rate": 0.0, "vols": 0.2, "correlation": 0.5}
_RISK_KERNEL: Any = differentiate_structures
_RISK_SIGNATURE = numba.int64, numba.int64


@contextlib.contextmanager
def risk_compiled_aside() -> Iterator[Callable[[], object]]:
    """Numba compiles on one core, so a second process builds the risk kernel. Gives a way to wait for it."""
    if thread_count(None) == 1 or not awaits_compiling(_RISK_KERNEL, _RISK_SIGNATURE):
        yield lambda: None
        return
    # If it fails, the kernel is compiled here when it is called.
    words, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    with subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield process.wait
        finally:
            process.kill()


def compile_kernels() -> int:
    """Their number. Raises OSError if any is not on disk afterwards."""
    with collected():
        _call_every_kernel()
    if lacking := [kernel.name for kernel in kernels() if kernel.stored < max(kernel.signatures, 1)]:
        raise OSError(
            f"some kernels could not be stored: {listed(lacking)}. Make the package's folder writable, or "
            "set NUMBA_CACHE_DIR to one that is"
        )
    return len(kernels())


def _call_every_kernel() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_demo(Path(folder), _TRADES)
        trades, out, market = (Path(folder, name) for name in ("trades", "out", "market"))
        run(trades, out, market, VALUATION_DATE, risk=True, since=day_before(VALUATION_DATE), workers=1)
    legs = [{"weights": [1.0, 1.0, -1.0], "spots": [1.0, 1.0, 1.0 + row]} for row in range(_TRADES)]
    inline = pd.DataFrame([_INLINE | own for own in legs])
    inline.sbsm.risk()
    inline.sbsm.risk(lam=3)


if __name__ == "__main__":
    _RISK_KERNEL.compile(_RISK_SIGNATURE)
