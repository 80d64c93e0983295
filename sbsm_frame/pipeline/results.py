"""Writing each window's results, and keeping count of them."""

from __future__ import annotations

import tempfile
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import feather

from sbsm_frame.pipeline.figures import Figures
from sbsm_frame.pipeline.hashing import Hashes
from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.output.parts import Labels, TableWriter, pnl_rows, risk_rows, values_rows
from sbsm_frame.pipeline.output.store import Store
from sbsm_frame.pipeline.repeats import hash_ids
from sbsm_frame.pipeline.report.workbook import Workbook
from sbsm_frame.pipeline.schedulers import Shares
from sbsm_frame.pipeline.shares import Assignment, Priced, gather
from sbsm_frame.pipeline.tally import Part, Tally
from sbsm_frame.pipeline.windows import part_bounds


class _Written(NamedTuple):
    tally: Tally
    id_hashes: Hashes
    for_workbook: tuple[pa.Table, pa.Table | None] | None  # rows of values/, and their P&L


class Results(ExitStack):
    """Writes on the pool while the caller goes on to the next window. All is written once it is left."""

    def __init__(
        self, store: Store, pool: Executor, assignment: Assignment, labels: Labels, workbook: Workbook | None
    ) -> None:
        super().__init__()
        self.figures = Figures(assignment)
        self.id_hashes: list[Hashes] = []
        self.notes: set[str] = set()
        self.row_count = 0
        self._store, self._pool, self._labels, self._workbook = store, pool, labels, workbook
        self._tables = {
            name: self.enter_context(TableWriter(store, name, keep_arrow_types=name == layout.VALUES))
            for name in layout.TABLES
        }
        self._part_count = 0
        self._writing: list[Future[list[_Written]]] = []
        self._spool = self.enter_context(ExitStack())  # entered now, so that it outlasts `_finish`
        self._departed: list[str] = []
        self.push(self._finish)

    def write(self, window: pa.Table, shares: Shares, priced: list[Priced]) -> None:
        self._collect()
        self.notes.update(note for share in priced for note in share.notes)
        self.figures.add_shares(priced)
        first_row = self.row_count

        def write_parts(parts: list[tuple[int, tuple[int, int]]]) -> list[_Written]:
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

    def write_departed(self, trades: pa.Table, pnl: pa.Table) -> None:
        """Rows of the earlier book. They are found first and go last in pnl/, so they wait on disk."""
        labels = self._labels.of(trades, None)
        part = Part(trades, labels, self.figures.assignment.by, 0)
        part.add_pnl(pnl, None)
        self.figures.tally.add(part.tally)
        folder = self._spool.enter_context(tempfile.TemporaryDirectory())
        self._departed.append(f"{folder}/departed.arrow")
        feather.write_feather(pnl_rows(labels, pnl), self._departed[-1])

    def _write_part(self, number: int, first_row: int, trades: pa.Table, priced: Priced) -> _Written:
        assignment, labels = self.figures.assignment, self._labels.of(trades, first_row)
        part, rows = Part(trades, labels, assignment.by, first_row), values_rows(trades, priced.values)
        self._tables[layout.VALUES].write(number, rows)
        part.add_values(priced.values, assignment.settings.reporting_currency)
        if priced.risk is not None:
            self._tables[layout.RISK].write(number, risk_rows(priced.risk, labels))
        if priced.pnl is not None:
            self._tables[layout.PNL].write(number, pnl_rows(labels, priced.pnl))
            part.add_pnl(priced.pnl, priced.values)
        is_shown = self._workbook is not None and self._workbook.has_room_at(first_row)
        return _Written(part.tally, hash_ids(part.ids), (rows, priced.pnl) if is_shown else None)

    def _collect(self) -> None:
        for task in self._writing:
            for part in task.result():
                self.figures.tally.add(part.tally)
                self.id_hashes.append(part.id_hashes)
                if self._workbook is not None and part.for_workbook is not None:
                    self._workbook.add_trades(*part.for_workbook)
        self._writing = []

    def _write_the_rest(self) -> None:
        for number, file in enumerate(self._departed, self._part_count):
            self._tables[layout.PNL].write(number, feather.read_table(file))
        for name, frame in (layout.EXPOSURE, self.figures.exposure), (layout.VAR, self.figures.var):
            if frame is not None:
                table = pa.Table.from_pandas(frame, preserve_index=False)
                self._tables[name].write(0, table.replace_schema_metadata())

    def _finish(self, error_type: type | None, *_: Any) -> None:
        try:
            if error_type is None:
                self._collect()
                self._write_the_rest()
        finally:  # nothing may still be writing when the files are closed and cleared away
            wait([task for task in self._writing if not task.cancel()])
