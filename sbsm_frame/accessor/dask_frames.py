"""`.sbsm` on Dask DataFrames: the pandas path, mapped lazily over the partitions."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NoReturn, Unpack

import dask
import dask.dataframe as dd
import pandas as pd
from dask.dataframe.extensions import register_dataframe_accessor
from dask.delayed import delayed

from sbsm_frame import valuation
from sbsm_frame.accessor import calls, daily_calls
from sbsm_frame.accessor.pandas_frames import By, PandasAccessor
from sbsm_frame.accessor.to_dask import to_dask
from sbsm_frame.inputs.trades.bookings import Bookings
from sbsm_frame.market import Market
from sbsm_frame.settings import Keywords, Settings
from sbsm_frame.valuation.daily.pnl import check_days
from sbsm_frame.valuation.daily.trading import Departures, Earlier
from sbsm_frame.valuation.scenarios import check_scenarios


@register_dataframe_accessor("sbsm")
class DaskAccessor:
    """Lazy versions of the pandas calls, with the same arguments, units and numbers.

    Missing columns and bad settings raise at once; bad rows are found on `compute()`.
    """

    def __init__(self, frame: dd.DataFrame) -> None:
        self._frame = frame

    def price(
        self, market: Market | None = None, *, errors: str = "raise", **settings: Unpack[Keywords]
    ) -> dd.Series:
        """Present value of one unit of each trade, in its currency.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> trades, market = demo_trades(20), demo_market()
        >>> to_dask(trades, 2).sbsm.price(market).compute().equals(trades.sbsm.price(market))
        True
        """
        return self._map(calls.price, [market], settings, errors=errors)

    def value(self, market: Market | None = None, **settings: Unpack[Keywords]) -> dd.DataFrame:
        """Unit price, value (price times quantity), currency, error, node count, status and message.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> values = to_dask(demo_trades(20), 2).sbsm.value(demo_market())
        >>> int((values["status"] == "failed").sum().compute())
        0
        """
        return self._map(calls.value, [market], settings)

    def risk(
        self,
        market: Market | None = None,
        *,
        measures: str | Iterable[str] | None = None,
        errors: str = "raise",
        sticky: Literal["moneyness", "strike"] = "moneyness",
        **settings: Unpack[Keywords],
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
        return self._map(calls.risk, [market], settings, measures=measures, errors=errors, sticky=sticky)

    def scenarios(
        self, market: Market, scenarios: Mapping[Any, Market], **settings: Unpack[Keywords]
    ) -> dd.DataFrame:
        """Change in each trade's value, in its currency, with a column for each scenario.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> market = demo_market()
        >>> moves = to_dask(demo_trades(20), 2).sbsm.scenarios(market, {"up": market.shocked(prices=0.01)})
        >>> moves.compute().shape
        (20, 1)
        """
        check_scenarios(market, scenarios)
        return self._map(_scenarios, [market, *scenarios.values()], settings, names=list(scenarios))

    def pnl(
        self, before: Market, after: Market, *, previous: Any = None, **settings: Unpack[Keywords]
    ) -> dd.DataFrame:
        """Each trade's P&L and its parts. `previous`, the earlier book, may be a pandas or a Dask frame.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> market = demo_market()
        >>> float(to_dask(demo_trades(20), 2).sbsm.pnl(market, market)["pnl"].sum().compute())
        0.0
        """
        check_days(before, after)
        days = daily_calls.Days(before, after, Settings.from_keywords(**settings))
        meta, parts = daily_calls.held_pnl(self._frame._meta, days, None, 1), self._frame.to_delayed()
        shared = _task(daily_calls.Days)(_market_task(before), _market_task(after), days.settings)
        earlier, gone = None, []
        if previous is not None:
            daily_calls.bookings(self._frame._meta, days)  # checks that there are ids
            olds = (to_dask(previous, 1) if isinstance(previous, pd.DataFrame) else previous).to_delayed()
            now, then = (
                _task(Bookings.indexed)([_task(daily_calls.bookings)(part, shared) for part in book])
                for book in (parts, olds)
            )
            left = [_task(daily_calls.departed)(part, shared, _task(Earlier)(then, now), 1) for part in olds]
            earlier = _task(Earlier)(now, then, _task(Departures.join)([found[0] for found in left]))
            gone = [found[1] for found in left]
        return _frame_of(
            [*(_task(daily_calls.held_pnl)(part, shared, earlier, 1) for part in parts), *gone], meta
        )

    def exposure(
        self, market: Market | None = None, *, by: By = None, **settings: Unpack[Keywords]
    ) -> dd.DataFrame:
        """Net risk by the `by` columns, measure, underlying, month and currency, in one partition.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> "delta" in set(to_dask(demo_trades(20), 2).sbsm.exposure(demo_market())["measure"].compute())
        True
        """
        empty, chosen = self._frame._meta, Settings.from_keywords(**settings)
        keys = daily_calls.exposure_keys(empty, by)
        meta = daily_calls.exposure([daily_calls.partial_exposure(empty, market, chosen, keys, 1)], keys)
        partial, shared = _task(daily_calls.partial_exposure), market and _market_task(market)
        parts = [partial(part, shared, chosen, keys, 1) for part in self._frame.to_delayed()]
        return _frame_of([_task(daily_calls.exposure)(parts, keys)], meta)

    def var(
        self,
        market: Market,
        scenarios: Mapping[Any, Market],
        *,
        confidence: float = 0.99,
        by: By = None,
        **settings: Unpack[Keywords],
    ) -> dd.DataFrame:
        """Value at risk, expected shortfall and the worst scenario by group and currency, in one partition.

        >>> from sbsm_frame import demo_market, demo_trades, to_dask
        >>> market = demo_market()
        >>> to_dask(demo_trades(20), 2).sbsm.var(market, {"same": market})["var"].max().compute().item()
        0.0
        """
        empty, chosen, names = self._frame._meta, Settings.from_keywords(**settings), list(scenarios)
        keys = daily_calls.var_keys(empty, market, scenarios, confidence, by)
        meta = daily_calls.var(
            [daily_calls.outcomes(empty, market, scenarios, chosen, keys, 1)], names, confidence
        )
        # One task for all the markets, so that they still share their unmoved tables on a worker.
        markets = delayed(
            (market, dict(scenarios)), name=f"sbsm-scenarios-{uuid.uuid4().hex}", traverse=False
        )
        parts = [
            _task(daily_calls.outcomes)(part, markets[0], markets[1], chosen, keys, 1)
            for part in self._frame.to_delayed()
        ]
        return _frame_of([_task(daily_calls.var)(parts, names, confidence)], meta)

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(PandasAccessor, name):
            raise AttributeError(f"sbsm.{name} is for pandas: select the rows and compute() them first")
        raise AttributeError(f"sbsm has no call {name!r}")

    def _map(self, call: Callable[..., Any], markets: list[Any], settings: Keywords, **more: Any) -> Any:
        keywords = {"settings": Settings.from_keywords(**settings), "threads": 1, **more}
        meta = call(self._frame._meta, *markets, **keywords)  # also checks the columns and the arguments
        return self._frame.map_partitions(
            call, *map(_shared, markets), meta=meta, enforce_metadata=False, **keywords
        )


def _task(function: Callable[..., Any]) -> Any:
    return delayed(function, pure=False)


def _frame_of(parts: list[Any], meta: pd.DataFrame) -> dd.DataFrame:
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(parts, meta=meta, verify_meta=False)


def _market_task(market: Market) -> Any:
    """One task that every partition refers to, named by all of its content."""
    return delayed(market, name=f"sbsm-market-{market.fingerprint}", traverse=False)


def _shared(market: Market | None) -> Any:
    if market is None:
        return None
    task = _market_task(market)
    if dask.__version__.startswith("2025."):  # early in that year, `map_partitions` did not wrap it itself
        from dask.dataframe.dask_expr._expr import _DelayedExpr

        return _DelayedExpr(task)
    return task


def _scenarios(
    frame: pd.DataFrame, market: Market, *others: Market, names: list[Any], settings: Settings, threads: int
) -> pd.DataFrame:
    return calls.scenarios(frame, market, dict(zip(names, others, strict=True)), settings, threads)
