"""Trades as Arrow, with their meaning kept."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells import Data, Name, column_at, labels_of, read_lists, read_scalars
from sbsm_frame.inputs.cells.columns import Coded, Column, as_objects
from sbsm_frame.inputs.cells.spelling import spell_cell
from sbsm_frame.inputs.trades.columns import TRADES
from sbsm_frame.inputs.trades.periods import Period, spell_period
from sbsm_frame.inputs.trades.remarks import as_text

_LISTED_IDS = 3
REPEATS_ARE_KEPT = (
    "Every row is kept as a trade of its own. The legs of one spread or basket belong on one row, as lists "
    "in underlyings and weights"
)


def trade_ids(data: Data) -> pa.Array | None:
    """The ids as text, or None if there is no such column."""
    names = list(map(TRADES.name_of, labels_of(data)))
    return as_text(column_at(data, names.index("trade_id"))) if "trade_id" in names else None


def repeated_ids(data: Data) -> list[str]:
    """A note on ids that stand in more than one row, if there are any."""
    ids = trade_ids(data)
    if ids is None or len(ids.unique()) >= len(ids) - max(ids.null_count - 1, 0):
        return []
    counts = ids.drop_null().value_counts()
    repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
    listed = ", ".join(map(quote, repeated[:_LISTED_IDS].to_pylist()))
    more = f" and {len(repeated) - _LISTED_IDS:,} more" if len(repeated) > _LISTED_IDS else ""
    return [f"trades: trade_id is repeated (a duplicate booking?): {listed}{more}. {REPEATS_ARE_KEPT}"]


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """A frame's columns, without its index, as a table that prices exactly as the frame does.

    A column that Arrow cannot hold, or would change (lists among numbers, dates among years, booleans
    among numbers), becomes text that reads back to the same values or to a fault in the same rows.
    """
    known = {position: name for name, position in TRADES.find(labels_of(frame)).position.items()}
    arrays = [_convert(column_at(frame, index), known.get(index)) for index in range(frame.shape[1])]
    return pa.Table.from_arrays(arrays, [str(label) for label in labels_of(frame)])


def _convert(column: Column, name: str | None) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    if name == "period" and isinstance(column, np.ndarray):
        column = as_objects([spell_period(cell) for cell in column])
    if isinstance(column, Coded):
        return _convert(column.cells, name).take(pa.array(column.code, mask=column.code < 0))
    is_read = name not in (None, "trade_id")
    try:
        array = pa.array(column, from_pandas=True)
        if name is None or not is_read or _reading(column, name) == _reading(array, name):
            return array
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        pass
    return as_text(
        as_objects([spell_cell(cell, TRADES.fields[name]) for cell in column]) if name and is_read else column
    )


def _reading(column: Column, name: str) -> tuple[Any, ...]:
    """All that a column means, in a form that can be compared."""
    field = TRADES.fields[name]
    kind = field.kind.fresh()
    if field.longest:
        lists, bad, _ = read_lists(column, kind, field.longest, name == "correlation")
        (start, values), shape = lists.ragged(), lists.is_scalar[lists.code].tobytes()
        shape += start.tobytes()
    else:
        (values, bad, _), shape = read_scalars(column, kind), b""
    if isinstance(kind, Period):
        values = np.concatenate(kind.months(np.nan_to_num(values, nan=-1).astype(np.int64)))
    if isinstance(kind, Name):
        rank = np.append(np.argsort(np.argsort(np.array(kind.names, object))), -1)
        values = rank[np.nan_to_num(values, nan=-1).astype(np.int64)]
        return shape, values.tobytes(), np.sort(bad).tobytes(), sorted(kind.names)
    return shape, values.tobytes(), np.sort(bad).tobytes()
