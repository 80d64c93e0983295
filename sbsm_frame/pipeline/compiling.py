"""`sbsm compile`: a kernel is built and stored when it is first called, so this calls them all."""

from __future__ import annotations

import tempfile
from pathlib import Path

import pandas as pd

from sbsm_frame.core.jit import kernels
from sbsm_frame.errors import collected, listed
from sbsm_frame.pipeline.demo.folder import write_demo
from sbsm_frame.pipeline.demo.history import day_before
from sbsm_frame.pipeline.demo.market import VALUATION_DATE
from sbsm_frame.pipeline.runner import run

_TRADES = 300  # enough for most products of the demo, and for lists to be read by a kernel
_INLINE = {"option_type": "call", "strike": 1.0, "expiry": 1.0, "rate": 0.0, "vols": 0.2, "correlation": 0.5}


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
