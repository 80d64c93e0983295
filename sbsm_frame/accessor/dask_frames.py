"""`.sbsm` on Dask DataFrames: the pandas path, mapped lazily over the partitions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import dask
import dask.dataframe as dd
import pandas as pd
from dask.dataframe.extensions import register_dataframe_accessor
from dask.delayed import delayed

from sbsm_frame import valuation
from sbsm_frame.accessor import pandas_calls
from sbsm_frame.accessor.pandas_frames import PandasAccessor
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.scenarios import check_scenarios


@register_dataframe_accessor("sbsm")
class DaskAccessor:
    """Lazy versions of the pandas calls, with the same arguments, units and numbers.

    Missing columns and bad settings raise at once; bad rows are found on `compute()`.
    """

    def __init__(self, frame: dd.DataFrame) -> None:
        self._frame = frame

    def price(self, market: Market | None = None, *, errors: str = "raise", **settings: Any) -> dd.Series:
        """Present value of one unit of each trade, in its currency.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> trades, market = demo_trades(20), demo_market()
        >>> to_dask(trades, 2).sbsm.price(market).compute().equals(trades.sbsm.price(market))
        True
        """
        return self._map(pandas_calls.price, [market], settings, errors=errors)

    def value(self, market: Market | None = None, **settings: Any) -> dd.DataFrame:
        """Unit price, value (price times quantity), currency, error, node count, status and message.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> values = to_dask(demo_trades(20), 2).sbsm.value(demo_market())
        >>> int((values["status"] == "failed").sum().compute())
        0
        """
        return self._map(pandas_calls.value, [market], settings)

    def risk(
        self,
        market: Market | None = None,
        *,
        measures: str | Iterable[str] | None = None,
        errors: str = "raise",
        **settings: Any,
    ) -> dd.DataFrame:
        """Position-level Greeks, one row for each trade, measure and quote.

        `delta` is per unit of a quoted price and `gamma` per unit of each of two; `vega` and `correlation`
        are per 0.01, `rho` per 0.0001 and `theta` per calendar day.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> risk = to_dask(demo_trades(20), 2).sbsm.risk(demo_market(), measures=["delta"])
        >>> set(risk["measure"].compute())
        {'delta'}
        """
        measures = valuation.check_measures(measures)
        return self._map(pandas_calls.risk, [market], settings, measures=measures, errors=errors)

    def scenarios(self, market: Market, scenarios: Mapping[Any, Market], **settings: Any) -> dd.DataFrame:
        """Change in each trade's value, in its currency, with a column for each scenario.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> market = demo_market()
        >>> moves = to_dask(demo_trades(20), 2).sbsm.scenarios(market, {"up": market.shocked(prices=0.01)})
        >>> moves.compute().shape
        (20, 1)
        """
        check_scenarios(market, scenarios)
        return self._map(_scenarios, [market, *scenarios.values()], settings, names=list(scenarios))

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(PandasAccessor, name):
            raise AttributeError(f"sbsm.{name} is for pandas: select the rows and compute() them first")
        raise AttributeError(f"sbsm has no call {name!r}")

    def _map(
        self, call: Callable[..., Any], markets: list[Any], settings: dict[str, Any], **more: Any
    ) -> Any:
        keywords = {"settings": Settings.from_keywords(**settings), "threads": 1, **more}
        meta = call(self._frame._meta, *markets, **keywords)  # also checks the columns and the arguments
        return self._frame.map_partitions(
            call, *map(_shared, markets), meta=meta, enforce_metadata=False, **keywords
        )


def _shared(market: Market | None) -> Any:
    """One task that every partition refers to, named by all of its content."""
    if market is None:
        return None
    task = delayed(market, name=f"sbsm-market-{market.fingerprint}", traverse=False)
    if dask.__version__.startswith("2025."):  # early in that year, `map_partitions` did not wrap it itself
        from dask.dataframe.dask_expr._expr import _DelayedExpr

        return _DelayedExpr(task)
    return task


def _scenarios(
    frame: pd.DataFrame, market: Market, *others: Market, names: list[Any], settings: Settings, threads: int
) -> pd.DataFrame:
    return pandas_calls.scenarios(frame, market, dict(zip(names, others, strict=True)), settings, threads)
