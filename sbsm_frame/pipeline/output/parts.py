"""The rows of values/, risk/ and pnl/, and their way into Parquet."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sbsm_frame.inputs.trades import TRADES
from sbsm_frame.inputs.trades.remarks import as_text
from sbsm_frame.pipeline.output.layout import part_name
from sbsm_frame.pipeline.output.store import Store
from sbsm_frame.valuation.daily.pnl import AMOUNTS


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


class Labels:
    """The columns that say whose a result is: `trade_id`, then those of `by`.

    Ids are whole numbers or text. A column whose type differs between the two days' books is text.
    """

    def __init__(self, by: Sequence[str], schemas: Sequence[pa.Schema]) -> None:
        books = [schema.empty_table() for schema in schemas]
        self._types: dict[str, pa.DataType | None] = {}
        for name in dict.fromkeys(["trade_id", *by]):
            types = {column.type for book in books if (column := _column(book, name)) is not None}
            self._types[name] = pa.string() if len(types) > 1 else next(iter(types), None)
        if (kind := self._types["trade_id"]) is not None and not pa.types.is_integer(kind):
            self._types["trade_id"] = pa.string()  # so that a row number can stand in for a blank

    def of(self, trades: pa.Table, first_row: int | None) -> pa.Table:
        """A row of today's book that has no id goes by its number; the earlier book has no `first_row`."""
        columns = {}
        for name, kind in self._types.items():
            column = _column(trades, name)
            if column is None:
                columns[name] = pa.nulls(len(trades), kind or pa.int64())
            else:
                columns[name] = column if column.type == kind else as_text(column).cast(kind)
        ids = columns["trade_id"]
        if first_row is not None and ids.null_count:
            numbers = pa.array(np.arange(len(ids)) + first_row)
            if self._types["trade_id"] is None:
                columns["trade_id"] = numbers
            elif not pa.types.is_integer(ids.type):
                columns["trade_id"] = pc.coalesce(ids, numbers.cast(pa.string()))
        return pa.table(columns)


def _column(trades: pa.Table, name: str) -> pa.Array | None:
    labels = trades.column_names
    names = list(map(TRADES.name_of, labels)) if name == "trade_id" else labels
    return trades.column(names.index(name)).combine_chunks() if name in names else None


def risk_rows(risk: pa.Table, labels: pa.Table) -> pa.Table:
    return risk.drop_columns("row").add_column(0, "trade_id", labels["trade_id"].take(risk["row"]))


def pnl_rows(labels: pa.Table, pnl: pa.Table) -> pa.Table:
    return pa.table([*labels.columns, *pnl.columns], [*labels.column_names, *pnl.column_names])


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
        distinct = ["trade_id", "price", "value", "reporting_value", "error", *AMOUNTS]
        repeating = [name for name in schema.names if name not in distinct]
        writer = pq.ParquetWriter(
            file,
            schema,
            use_dictionary=[*repeating, *(f"{name}.list.element" for name in repeating)],
            write_statistics=distinct,
            store_schema=self._keep_arrow_types,
        )
        return stack.enter_context(writer)
