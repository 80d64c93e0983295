"""Cutting a book of any size into windows that fit in memory, and a window into even shares of work."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbsm_frame.inputs.trades import PER_OPTION, TRADES
from sbsm_frame.pipeline.hashing import hash_rows
from sbsm_frame.pipeline.run_inputs import Inputs

PART_ROWS = 1 << 16
SHARE_ROWS = 1 << 15
WINDOW_ROWS = 1 << 20
WINDOW_BYTES = 192 << 20
WINDOW_RISK_ROWS = 4_000_000
_SHARES_PER_WORKER = 4


def read_windows(inputs: Inputs, with_risk: bool) -> Iterator[pa.Table]:
    """Consecutive runs of rows, as long as memory allows. A book with no rows gives one empty window."""
    held: list[pa.Table] = []
    fullness, is_empty = 0.0, True
    for batch in inputs.source.batches(PART_ROWS):
        load = np.full(len(batch), max(1 / WINDOW_ROWS, batch.nbytes / max(len(batch), 1) / WINDOW_BYTES))
        if with_risk:
            load = np.maximum(load, _risk_rows(batch, inputs.columns) / WINDOW_RISK_ROWS)
        while len(load):
            is_empty = False
            fitting = int(np.searchsorted(np.cumsum(load), 1 - fullness)) + 1
            held.append(batch.slice(0, fitting))
            fullness += load[:fitting].sum()
            batch, load = batch.slice(min(fitting, len(batch))), load[fitting:]
            if len(load):
                yield _joined(held)
                fullness = 0.0
    if held or is_empty:
        yield _joined(held or [inputs.source.schema.empty_table()])


def _joined(tables: list[pa.Table]) -> pa.Table:
    """Empties the list, so that the reader does not keep the window alive."""
    whole = pa.concat_tables(tables)
    tables.clear()
    return whole


def take_rows(window: pa.Table, rows: NDArray[np.int64]) -> pa.Table:
    """The rows at these rising positions. `Table.take` would first copy the whole window into one chunk."""
    batches = window.to_batches()
    starts = np.cumsum([0, *map(len, batches)])
    cuts = pairwise(np.searchsorted(rows, starts))
    taken = [
        batch.take(rows[a:b] - start) for batch, start, (a, b) in zip(batches, starts, cuts, strict=False)
    ]
    return pa.Table.from_batches(taken, window.schema)


def _risk_rows(batch: pa.Table, columns: dict[str, int]) -> NDArray[np.float64]:
    """Roughly: gammas and correlation risks grow with the square of the legs."""
    legs = np.ones(len(batch))
    if "weights" in columns:
        weights = batch.column(columns["weights"])
        if pa.types.is_string(weights.type) or pa.types.is_large_string(weights.type):
            weights = pc.split_pattern_regex(weights, "[,|]")
        if pa.types.is_nested(weights.type) and hasattr(weights.type, "value_type"):
            legs = pc.list_value_length(weights).fill_null(1).to_numpy().astype(float)
    return 16 + legs**2


def part_bounds(row_count: int) -> list[tuple[int, int]]:
    return [(start, min(start + PART_ROWS, row_count)) for start in range(0, max(row_count, 1), PART_ROWS)]


def deal(trades: pa.Table, workers: int, pool: Executor, few: bool = False) -> list[NDArray[np.int64]]:
    """Row numbers for each task, rising within it.

    Rows go in the order of a hash of their structure. That brings a ladder together however it is scattered,
    so that it is factorised once, and spreads the costly trades evenly wherever they stood. Prices do not
    depend on the dealing. Ask for `few` tasks where each has a high fixed cost.
    """
    if not len(trades):
        return [np.arange(0)]
    structure = trades.select(
        [c for c in trades.column_names if TRADES.name_of(c) not in (None, *PER_OPTION)]
    )

    def buckets(batch: pa.RecordBatch) -> NDArray[np.uint16]:
        hashes = hash_rows(batch.columns, len(batch))
        return (hashes >> np.uint64(48)).astype(np.uint16)  # 16 bits, which NumPy sorts in linear time

    order = np.argsort(np.concatenate(list(pool.map(buckets, structure.to_batches()))), kind="stable")
    rounds = max(
        _SHARES_PER_WORKER if workers > 1 and not few else 1, -(-len(trades) // (SHARE_ROWS * workers))
    )
    return list(pool.map(np.sort, np.array_split(order, min(rounds * workers, len(trades)))))
