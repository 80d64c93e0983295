"""Value books of spread, basket and Asian options from pandas and Dask.

Importing the package adds `.sbsm` to pandas and Dask DataFrames. The names below and that accessor are the
public interface; the submodules are not.

>>> import pandas as pd
>>> trade = {"option_type": "call", "strike": 2.0, "expiry": 1.0, "rate": 0.1, "weights": [1, -1],
...          "spots": [100, 96], "vols": [0.2, 0.1], "correlation": 0.5, "dividend_yields": 0.05}
>>> pd.DataFrame([trade]).sbsm.price().round(3).tolist()
[7.542]
"""

from sbsm_frame import interrupts  # noqa: F401 (first, so that it covers the slow imports)

# isort: split
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbsm_frame import accessor
from sbsm_frame.accessor.to_dask import to_dask
from sbsm_frame.errors import AccuracyWarning, InputError, InputWarning
from sbsm_frame.market import Market
from sbsm_frame.version import __version__

if TYPE_CHECKING:
    from sbsm_frame.market.history import historical_scenarios
    from sbsm_frame.pipeline.demo import demo_market, demo_trades
    from sbsm_frame.pipeline.runner import run
    from sbsm_frame.pipeline.summary import RunSummary

__all__ = [
    "AccuracyWarning",
    "InputError",
    "InputWarning",
    "Market",
    "RunSummary",
    "__version__",
    "demo_market",
    "demo_trades",
    "historical_scenarios",
    "run",
    "to_dask",
]

# Loaded on first use, so that pricing a frame does not wait for them.
_LAZY = {
    "demo_market": "pipeline.demo",
    "demo_trades": "pipeline.demo",
    "historical_scenarios": "market.history",
    "run": "pipeline.runner",
    "RunSummary": "pipeline.summary",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"sbsm_frame.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


accessor.register()
