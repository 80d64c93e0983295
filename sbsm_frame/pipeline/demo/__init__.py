"""A synthetic desk to try the package on. Nothing in it is real market data."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa

from sbsm_frame.market import Market
from sbsm_frame.pipeline.demo.book import DEFAULT_TRADES, SCHEMA, book_chunks
from sbsm_frame.pipeline.demo.market import VALUATION_DATE, market_tables


def demo_market() -> Market:
    """The synthetic market of `sbsm demo`, in USD, EUR and GBP.

    >>> str(demo_market().valuation_date)
    '2026-12-18'
    """
    return Market(VALUATION_DATE, **market_tables())


def demo_trades(count: int = DEFAULT_TRADES, seed: int = 0) -> pd.DataFrame:
    """The synthetic book of `sbsm demo`, with Arrow-typed columns. The same arguments give the same book.

    If you save it with pandas, read it back with `pd.read_parquet(path, dtype_backend="pyarrow")`.

    >>> trades = demo_trades(50)
    >>> len(trades.sbsm.price(demo_market()))
    50
    """
    book = pa.concat_tables([SCHEMA.empty_table(), *book_chunks(count, seed)])
    return book.to_pandas(types_mapper=pd.ArrowDtype)
