"""From the tables and faults of valuation to pandas frames and messages."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame import engine
from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.errors import AccuracyWarning, quote, warn

ROWS_SHOWN, CAUSES_SHOWN = 5, 4
_WORTH_THREADS = 200_000  # rows
_DAY_MS = 86_400_000
TEXT = pd.Series([""]).dtype  # object before pandas 3


def to_pandas(table: pa.Table, index: pd.Index, threads: int | None) -> pd.DataFrame:
    threads = thread_count(threads) if len(table) > _WORTH_THREADS else 1
    columns = in_threads(_to_pandas_column, table.columns, threads)
    return pd.DataFrame(dict(zip(table.column_names, columns, strict=True)), index, copy=False)


def _to_pandas_column(column: pa.ChunkedArray) -> Any:
    if pa.types.is_date(column.type):
        milliseconds = np.multiply(column.cast(pa.int32()).fill_null(0).to_numpy(), _DAY_MS, dtype=np.int64)
        dates = milliseconds.view("datetime64[ms]")
        np.putmask(dates, column.is_null().to_numpy(), np.datetime64("NaT", "ms"))
        return dates
    if pa.types.is_primitive(column.type):
        data = column.to_numpy()
    elif isinstance(TEXT, pd.StringDtype):
        return pd.array(column.cast(pa.large_string()), dtype=TEXT)
    else:
        data = column.cast(pa.string()).to_pandas().to_numpy()
    # Arrow lends its memory read-only, and callers may write to the result.
    return np.require(data, requirements="W")


def warn_doubts(frame: pd.DataFrame, doubts: Ints) -> None:
    for code in np.unique(doubts[doubts > 0]).tolist():
        doubtful = doubts == code
        labels = ", ".join(map(quote, frame.index[doubtful][:ROWS_SHOWN].tolist()))
        warn(f"for {count_of(doubtful.sum())}, such as {labels}, {engine.DOUBTS[code]}", AccuracyWarning)


def warn_inexact(count: int, tol: float) -> None:
    if count:
        cause = f"the estimated error exceeds tol={tol:g}; value() gives each error"
        warn(f"{count_of(count)} came out inexact: {cause}", AccuracyWarning)


def describe(frame: pd.DataFrame, faults: Faults, what: str) -> str:
    """The count of faulty rows, and the label, columns and causes of the first few."""
    rows = np.unique(faults.row)
    lines = [f"{len(rows):,} of {count_of(len(frame))} {what}:"]
    for row, label in zip(rows[:ROWS_SHOWN], frame.index[rows[:ROWS_SHOWN]].tolist(), strict=True):
        own = faults.only(faults.row == row)
        causes = [f"{column}: {cause}" for column, cause in zip(own.column, own.cause, strict=True)]
        more = [f"and {len(causes) - CAUSES_SHOWN} more"] if len(causes) > CAUSES_SHOWN else []
        lines.append(f"  row {quote(label)}: {'; '.join(causes[:CAUSES_SHOWN] + more)}")
    if len(rows) > ROWS_SHOWN:
        lines.append(f"  and {len(rows) - ROWS_SHOWN:,} more")
    return "\n".join(lines)


def count_of(count: int) -> str:
    return f"{count:,} row" if count == 1 else f"{count:,} rows"
