"""Writing each window's results, and keeping count of them."""

from __future__ import annotations

from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from sbsm_frame.inputs.trades import trade_ids
from sbsm_frame.pipeline.hashing import Hashes
from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.output.parts import TableWriter, risk_rows, values_rows
from sbsm_frame.pipeline.output.store import Store
from sbsm_frame.pipeline.repeats import hash_ids
from sbsm_frame.pipeline.schedulers import Shares
from sbsm_frame.pipeline.shares import Priced, gather
from sbsm_frame.pipeline.tally import Tally, tally_part
from sbsm_frame.pipeline.windows import part_bounds


class Results(ExitStack):
    """Writes on the pool while the caller goes on to the next window. All is written once it is left."""

    def __init__(self, store: Store, pool: Executor, id_column: int | None) -> None:
        super().__init__()
        self.tally = Tally()
        self.id_hashes: list[Hashes] = []
        self.notes: set[str] = set()
        self.row_count = 0
        self._store, self._pool, self._id_column = store, pool, id_column
        self._values = self.enter_context(TableWriter(store, layout.VALUES, keep_arrow_types=True))
        self._risk = self.enter_context(TableWriter(store, layout.RISK, keep_arrow_types=False))
        self._part_count = 0
        self._writing: list[Future[list[tuple[Tally, Hashes]]]] = []
        self.push(self._finish)

    def write(self, window: pa.Table, shares: Shares, priced: list[Priced]) -> None:
        self._collect()
        self.notes.update(note for share in priced for note in share.notes)
        first_row = self.row_count

        def write_parts(parts: list[tuple[int, tuple[int, int]]]) -> list[tuple[Tally, Hashes]]:
            return [
                self._write_part(
                    number, first_row + start, window[start:stop], gather(shares, priced, start, stop)
                )
                for number, (start, stop) in parts
            ]

        parts = list(enumerate(part_bounds(len(window)), self._part_count))
        tasks = [[part] for part in parts] if self._store.many_parts else [parts]
        self._writing = [self._pool.submit(write_parts, task) for task in tasks]
        self._part_count += len(parts)
        self.row_count += len(window)

    def _write_part(
        self, number: int, first_row: int, trades: pa.Table, priced: Priced
    ) -> tuple[Tally, Hashes]:
        self._values.write(number, values_rows(trades, priced.values))
        if priced.risk is not None:
            given = None if self._id_column is None else trades.column(self._id_column).combine_chunks()
            self._risk.write(number, risk_rows(priced.risk, given, first_row))
        ids = trade_ids(trades)
        return tally_part(priced, ids, first_row), hash_ids(ids)

    def _collect(self) -> None:
        for task in self._writing:
            for tally, hashes in task.result():
                self.tally.add(tally)
                self.id_hashes.append(hashes)
        self._writing = []

    def _finish(self, error_type: type | None, *_: Any) -> None:
        try:
            if error_type is None:
                self._collect()
        finally:  # nothing may still be writing when the files are closed and cleared away
            wait([task for task in self._writing if not task.cancel()])
