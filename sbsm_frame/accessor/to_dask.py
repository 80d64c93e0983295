"""The way from pandas to Dask that keeps list columns."""

from __future__ import annotations

import uuid
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sbsm_frame import valuation
from sbsm_frame.errors import InputError
from sbsm_frame.inputs.trades import to_arrow

if TYPE_CHECKING:
    import dask.dataframe as dd

_PARTITION_ROWS = 100_000


def to_dask(frame: pd.DataFrame, npartitions: int | None = None) -> dd.DataFrame:
    """A Dask DataFrame of the same trades, in the same order and on the same index.

    `dd.from_pandas` would turn columns of Python lists into text; here they become Arrow lists. Partitions
    are cut to cost about the same to price. The default is one for each core, or more for a large book.

    >>> frame = pd.DataFrame({"option_type": "call", "strike": [0.0, 2.0], "expiry": 1.0, "rate": 0.1,
    ...                       "weights": [[1, -1]] * 2, "spots": [[100, 96]] * 2, "vols": [[0.2, 0.1]] * 2,
    ...                       "correlation": 0.5, "dividend_yields": 0.05})
    >>> to_dask(frame, npartitions=2).sbsm.price().compute().round(3).tolist()
    [8.513, 7.542]
    """
    import dask
    import dask.dataframe as dd
    from dask.system import CPU_COUNT

    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"to_dask takes a pandas DataFrame, not {type(frame).__name__}")
    if isinstance(frame.index, pd.MultiIndex):
        raise InputError("Dask does not support a MultiIndex: call reset_index() first")
    if npartitions is None:
        npartitions = max(CPU_COUNT, -(-len(frame) // _PARTITION_ROWS))
    if not isinstance(npartitions, Integral) or npartitions < 1:
        raise InputError(f"npartitions must be a whole number from 1, not {npartitions!r}")

    table, typed = to_arrow(frame), frame.copy()
    for position in np.flatnonzero(frame.dtypes == np.dtype(object)).tolist():
        typed.isetitem(position, pd.arrays.ArrowExtensionArray(table.column(position)))
    cuts = _even_cuts(valuation.estimate_cost(table), npartitions)
    name = f"sbsm-trades-{uuid.uuid4().hex}"
    parts = [
        dask.delayed(typed.take(np.arange(start, stop)), name=f"{name}-{start}", traverse=False)
        for start, stop in pairwise(cuts)
    ]
    is_sorted = len(frame) and frame.index.is_monotonic_increasing and frame.index.is_unique
    divisions = tuple(frame.index[[*cuts[:-1], -1]]) if is_sorted else None
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(parts, meta=typed.iloc[:0], divisions=divisions, verify_meta=False)


def _even_cuts(cost: np.ndarray, count: int) -> list[int]:
    """Rising positions from 0 to the end, that part the rows into `count` runs, or one a row if fewer."""
    count = max(min(count, len(cost)), 1)
    steps = np.arange(1, count)
    wanted = np.searchsorted(np.cumsum(cost), cost.sum() * steps / count) + 1
    spare = np.maximum.accumulate((wanted - steps).clip(0, len(cost) - count))  # so that none is empty
    return [0, *(spare + steps).tolist(), len(cost)]
