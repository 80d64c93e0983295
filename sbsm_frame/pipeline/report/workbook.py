"""summary.xlsx: the totals, P&L, exposure, VaR, problems and trades, written a row at a time."""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.inputs.trades.remarks import as_text
from sbsm_frame.pipeline.causes import MOST_CAUSES
from sbsm_frame.pipeline.figures import Figures
from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.shares import Assignment
from sbsm_frame.pipeline.summary import CONFIDENCE, RunSummary, omissions
from sbsm_frame.valuation.daily.pnl import AMOUNTS

SHEET_ROWS = 1_048_576  # Excel's limit, with the header
_ROWS_AT_ONCE = 4096  # held as Python objects
_EXACT_INTEGERS = 10**15  # Excel keeps 15 digits, so a longer id must be text
_EXCEL_EPOCH, _FIRST_SOUND_DAY = 25_569, 61  # serial numbers of 1970-01-01 and 1900-03-01
_MONEY = {"value", "reporting_value", "long", "short", "var", "shortfall", *AMOUNTS}
_WIDTH, _WIDE = 16, {"message": 70, "cause": 90, "first_trades": 40, "item": 28}


class Workbook(ExitStack):
    """A context manager, as the rows wait in temporary files."""

    def __init__(self, assignment: Assignment) -> None:
        import xlsxwriter

        super().__init__()
        folder = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._path = f"{folder}/{layout.WORKBOOK}"
        self._book = xlsxwriter.Workbook(self._path, {"constant_memory": True, "tmpdir": folder})
        self._book.use_zip64()
        asked = {"P&L": assignment.before, "Exposure": assignment.with_risk, "VaR": assignment.scenarios}
        titles = ["Totals", *(title for title in asked if asked[title]), "Problems", "Trades"]
        self._sheets = {title: _Sheet(self._book, title) for title in titles}

    def has_room_at(self, row: int) -> bool:
        return row < SHEET_ROWS - 1

    def add_trades(self, values: pa.Table, pnl: pa.Table | None) -> None:
        if pnl is not None:
            values = values.append_column("pnl", pnl["pnl"])
        self._sheets["Trades"].add(values)

    def finish(self, file: IO[bytes], summary: RunSummary, figures: Figures) -> None:
        from xlsxwriter.exceptions import FileCreateError

        tally, sheets = figures.tally, self._sheets
        for title, frame in (
            ("P&L", tally.groups.get("pnl")),
            ("Exposure", figures.exposure),
            ("VaR", figures.var),
        ):
            if frame is not None:
                sheets[title].add(_table(frame))
        sheets["Problems"].add(_problems(summary, figures))
        sheets["Totals"].add(_totals(summary, figures))
        if figures.assignment.by:
            sheets["Totals"].add_apart(_table(figures.by_group))
        sheets["Trades"].wanted = summary.rows
        cuts = [
            f"The sheet {title} is cut: it holds {sheet.held:,} of {sheet.wanted:,} rows. All are in the "
            "Parquet tables beside this file."
            for title, sheet in sheets.items()
            if sheet.held < sheet.wanted
        ]
        sheets["Totals"].add_apart(pa.table({"about": [*cuts, *_about(summary, figures)]}))
        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        with open(self._path, "rb") as written:
            shutil.copyfileobj(written, file)


class _Sheet:
    """Each cell is written by its column's type, so no text is ever taken for a formula, link or number."""

    def __init__(self, book: Any, title: str) -> None:
        self._sheet = book.add_worksheet(title)
        self._plain, self._bold, self._money, self._date = map(
            book.add_format, [{}, {"bold": True}, {"num_format": "#,##0.00"}, {"num_format": "yyyy-mm-dd"}]
        )
        self._row = self.held = self.wanted = 0

    def add(self, table: pa.Table) -> None:
        """More rows under the header, which the first table gives."""
        if not self._row:
            self._sheet.freeze_panes(1, 0)
            for place, name in enumerate(table.column_names):
                self._sheet.set_column(place, place, _WIDE.get(name, _WIDTH))
            self._add_header(table)
        self._add_rows(table)

    def add_apart(self, table: pa.Table) -> None:
        self._row += 1
        self._add_header(table)
        self._add_rows(table)

    def _add_header(self, table: pa.Table) -> None:
        for place, name in enumerate(table.column_names):
            self._write_text(self._row, place, name, self._bold)
        self._row += 1

    def _add_rows(self, table: pa.Table) -> None:
        self.wanted += len(table)
        for batch in table[: max(SHEET_ROWS - self._row, 0)].to_batches(_ROWS_AT_ONCE):
            columns = map(self._cells, batch.schema.names, batch.columns)
            cells, writers, styles = zip(*columns, strict=True)
            for row, found in enumerate(zip(*cells, strict=True), self._row):
                for place, cell in enumerate(found):
                    if cell is not None:
                        writers[place](row, place, cell, styles[place])
            self._row += len(batch)
            self.held += len(batch)

    def _cells(self, name: str, column: pa.Array) -> tuple[Iterable[Any], Callable[..., object], Any]:
        kind, number = column.type, self._sheet.write_number
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            column = column.cast(pa.float64())
            finite = pc.if_else(pc.is_finite(column), column, None)
            return finite.to_pylist(), number, self._money if name in _MONEY else None
        if pa.types.is_integer(kind):
            whole = column.to_pylist()
            if max(map(abs, filter(None, whole)), default=0) < _EXACT_INTEGERS:
                return whole, number, None
        if pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None):
            days = column.cast(pa.date32(), safe=False)
            serials = pc.add(days.cast(pa.int32()), _EXCEL_EPOCH)
            if days.cast(kind).equals(column) and not pc.any(pc.less(serials, _FIRST_SOUND_DAY)).as_py():
                return serials.to_pylist(), number, self._date
        if pa.types.is_list(kind) or pa.types.is_large_list(kind):
            with suppress(pa.ArrowException):  # a matrix, say, is left to print as it does in Python
                column = pc.binary_join(column.cast(pa.list_(pa.string())), "|")
        return as_text(column).to_pylist(), self._write_text, None

    def _write_text(self, row: int, place: int, text: str, style: Any) -> None:
        if text.startswith("<r>"):  # XlsxWriter would copy this into the file as its own markup
            self._sheet.write_rich_string(row, place, text[:1], self._plain, text[1:])
        else:
            self._sheet.write_string(row, place, text, style)


def _table(frame: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(frame, preserve_index=False)


def _totals(summary: RunSummary, figures: Figures) -> pa.Table:
    tally, whole = figures.tally, summary.reporting_currency
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for currency, total in summary.totals.items():
        sides = {"long": tally.assets[currency], "short": tally.liabilities[currency]}
        rows["trades in", currency] = {"trades": tally.trades[currency], "value": total, **sides}
    if whole and summary.grand_total is not None:
        rows["all trades, in", whole] = {"trades": tally.trades.total(), "value": summary.grand_total}
    for name, amounts in ("pnl", summary.pnl), ("var", summary.var):
        for currency, amount in amounts.items():
            rows.setdefault(("all trades, in" if whole else "trades in", currency), {})[name] = amount
    records = [{"item": item, "currency": currency, **own} for (item, currency), own in rows.items()]
    return _table(pd.DataFrame(records, columns=None if records else ["item", "currency", "value"]))


def _about(summary: RunSummary, figures: Figures) -> list[str]:
    lines = [f"Valuation date: {summary.valuation_date or 'none'}", f"Trades: {summary.rows:,}"]
    lines += omissions(summary)
    lines += [f"P&L is since {summary.since}"] if summary.since else []
    if days := len(figures.assignment.scenarios):
        lines.append(f"VaR is for one day at {CONFIDENCE:.0%}, from {days:,} historical moves")
    return lines


def _problems(summary: RunSummary, figures: Figures) -> pa.Table:
    rows: list[tuple[str, float, str, str]] = []
    for causes in figures.tally.causes, figures.tally.day_causes:
        listed = causes.commonest(MOST_CAUSES)
        rows += [(cause.status, cause.count, cause.message, ", ".join(cause.examples)) for cause in listed]
        if others := causes.trades - sum(cause.count for cause in listed):
            rows.append(("", others, "rarer causes: see the message columns", ""))
    rows += [("warning", math.nan, note, "") for note in summary.warnings]
    return _table(pd.DataFrame(rows, columns=["status", "trades", "cause", "first_trades"]))
