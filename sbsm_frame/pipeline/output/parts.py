"""The rows of values/ and risk/, and their way into Parquet."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sbsm_frame.pipeline.output.layout import part_name
from sbsm_frame.pipeline.output.store import Store


def values_rows(trades: pa.Table, values: pa.Table) -> pa.Table:
    """The input's columns followed by the results. No pandas metadata: it can make lists unreadable."""
    results = dict(zip(values.column_names, values.columns, strict=True))
    taken = {*trades.column_names, *results}
    columns = {}
    for name, column in zip(trades.column_names, trades.columns, strict=True):
        if name == "currency":  # one column, in which a failed row keeps what it was given
            if results[name].null_count and not pa.types.is_nested(column.type):
                results[name] = pc.coalesce(results[name], column.cast(pa.string()))
            continue
        if name in results:
            while name in taken:
                name += "_input"
            taken.add(name)
        columns[name] = column
    return pa.table(columns | results)


def risk_rows(risk: pa.Table, ids: pa.Array | None, first_row: int) -> pa.Table:
    """Risk labelled by trade id, or by row number where there is none."""
    numbers = risk["row"].to_numpy()
    if ids is None:
        labels = pa.array(numbers + first_row)
    else:
        if ids.null_count and not pa.types.is_integer(ids.type):
            ids = pc.coalesce(ids.cast(pa.string()), pa.array(np.arange(len(ids)) + first_row).cast("string"))
        labels = ids.take(numbers)
    return risk.drop_columns("row").add_column(0, "trade_id", labels)


class TableWriter(ExitStack):
    """A folder of Parquet parts. Where the store wants a single file, parts must come in order."""

    def __init__(self, store: Store, folder: str, keep_arrow_types: bool) -> None:
        super().__init__()
        self._store, self._folder, self._keep_arrow_types = store, folder, keep_arrow_types
        self._single_file: pq.ParquetWriter | None = None

    def write(self, number: int, table: pa.Table) -> None:
        if self._store.many_parts:
            with ExitStack() as stack:
                self._open(stack, number, table.schema).write_table(table)
        else:
            self._single_file = self._single_file or self._open(self, 0, table.schema)
            self._single_file.write_table(table)

    def _open(self, stack: ExitStack, number: int, schema: pa.Schema) -> pq.ParquetWriter:
        file = stack.enter_context(self._store.create(f"{self._folder}/{part_name(number)}"))
        # Dictionaries help only with values that repeat, statistics only with those that do not.
        distinct = ["trade_id", "price", "value", "error"]
        repeating = [name for name in schema.names if name not in distinct]
        writer = pq.ParquetWriter(
            file,
            schema,
            use_dictionary=[*repeating, *(f"{name}.list.element" for name in repeating)],
            write_statistics=distinct,
            store_schema=self._keep_arrow_types,
        )
        return stack.enter_context(writer)
