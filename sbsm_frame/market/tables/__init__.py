"""A market's tables, found, typed and checked."""

# A pickled Market names `Table` by this path.
from sbsm_frame.market.tables.table import Table

__all__ = ["Table"]
