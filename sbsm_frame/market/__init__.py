"""One day's market: its tables, and the curves, calendars and fixings built from them."""

from sbsm_frame.market.snapshot import Market

__all__ = ["Market"]
