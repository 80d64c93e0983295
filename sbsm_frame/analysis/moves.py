"""A book's value as its market moves. Inline rows carry their own market, which moves the same way."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame import valuation
from sbsm_frame.core.arrays import Floats
from sbsm_frame.core.ragged import spans, starts_of
from sbsm_frame.errors import InputWarning, collected, quote, warn
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells.types import Lists
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings

REACH = {"prices": 0.2, "vols": 0.05, "correlations": 0.05, "rates": 0.01}  # of the usual moves, either way
_INLINE = {
    "prices": ("spots", "forwards"),
    "vols": ("vols",),
    "correlations": ("correlation",),
    "rates": ("rate",),
}


def values_by_move(
    frame: pd.DataFrame,
    market: Market | None,
    settings: Settings,
    shock: str,
    moves: Floats,
    names: Sequence[Any] | None,
    currencies: pd.Series,
) -> pd.DataFrame:
    """Totals by move and currency, for rows that can be valued today; NaN where a move breaks any of them."""
    table = trades.to_arrow(frame)
    book = trades.parse(table, ignore=settings.ignore_columns)
    totals, broken = {}, []
    for move in moves.tolist():
        amount = move if names is None else dict.fromkeys(names, move)
        keywords: dict[str, Any] = {shock: amount}
        shocked = None if market is None else market.shocked(**keywords)
        moved = table if names is not None else _moved_inline(table, book, shock, move)
        with collected():  # the caller has been warned
            found = valuation.value_table(moved, shocked, settings)
        values = pd.Series(found["value"].to_numpy())
        failed = values.isna()
        groups = currencies.to_numpy()
        totals[move] = values.groupby(groups).sum().mask(failed.groupby(groups).any())
        if failed.any():
            row = int(failed.argmax())
            broken.append(f"at {move:g}, row {quote(frame.index[row])}: {found['message'][row]}")
    if broken:
        warn(f"{len(broken)} of {len(moves)} moves break a trade and leave a gap; {broken[0]}", InputWarning)
    return pd.DataFrame(totals).T


def _moved_inline(table: pa.Table, book: trades.Book, shock: str, move: float) -> pa.Table:
    positions = trades.find_columns(table.column_names).position
    for name in _INLINE[shock]:
        if name not in positions:
            continue
        if name == "rate":
            column = pa.array(book.rate + move, from_pandas=True)
        else:
            column = _moved_lists(getattr(book, name), book, shock, move)
        table = table.set_column(positions[name], table.column_names[positions[name]], column)
    return table


def _moved_lists(lists: Lists, book: trades.Book, shock: str, move: float) -> pa.Array:
    counts = lists.lengths if shock == "correlations" else book.legs * lists.given
    values = lists.spread(counts, np.nan)
    step = move * np.abs(values) if shock == "prices" else np.full(len(values), move)
    if shock == "correlations":
        on_diagonal = spans(np.zeros_like(counts), counts) % np.repeat(book.legs + 1, counts) == 0
        step[(on_diagonal & np.repeat(counts > 1, counts)) | np.repeat(book.legs == 1, counts)] = 0
    return pa.LargeListArray.from_arrays(starts_of(counts), values + step, mask=pa.array(~lists.given))
