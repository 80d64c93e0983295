"""A table of trades, checked and turned into typed arrays. Nothing here needs a market."""

from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.inputs.trades.columns import PER_OPTION, TRADES, find_columns
from sbsm_frame.inputs.trades.convert import REPEATS_ARE_KEPT, to_arrow, trade_ids
from sbsm_frame.inputs.trades.grouping import Groups, group
from sbsm_frame.inputs.trades.parsing import columns_in_use, parse

__all__ = [
    "PER_OPTION",
    "REPEATS_ARE_KEPT",
    "TRADES",
    "Book",
    "Groups",
    "columns_in_use",
    "find_columns",
    "group",
    "parse",
    "to_arrow",
    "trade_ids",
]
