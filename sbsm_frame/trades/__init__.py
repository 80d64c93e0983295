"""A table of trades, checked and turned into typed arrays. Nothing here needs a market."""

from sbsm_frame.trades.book import Book
from sbsm_frame.trades.columns import TRADES, find_columns
from sbsm_frame.trades.convert import to_arrow, trade_ids
from sbsm_frame.trades.grouping import Groups, group
from sbsm_frame.trades.parsing import parse

__all__ = ["TRADES", "Book", "Groups", "find_columns", "group", "parse", "to_arrow", "trade_ids"]
