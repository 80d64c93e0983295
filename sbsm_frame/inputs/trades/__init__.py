"""A table of trades, checked and turned into typed arrays. Nothing here needs a market."""

from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.inputs.trades.columns import TRADES, find_columns
from sbsm_frame.inputs.trades.convert import to_arrow, trade_ids
from sbsm_frame.inputs.trades.grouping import Groups, group
from sbsm_frame.inputs.trades.parsing import parse

__all__ = ["TRADES", "Book", "Groups", "find_columns", "group", "parse", "to_arrow", "trade_ids"]
