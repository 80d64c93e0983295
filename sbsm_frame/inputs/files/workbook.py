"""Excel workbooks. Calamine reads the values; `sheet_xml` finds what it passes over."""

import datetime as dt
import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import pyarrow as pa

from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells import Field, Layout
from sbsm_frame.inputs.cells.spelling import spell_cell
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.inputs.files import sheet_xml
from sbsm_frame.inputs.files.labels import HEADER_SEARCH_ROWS, find_header, is_whole_header
from sbsm_frame.inputs.files.location import Location
from sbsm_frame.inputs.files.sheet import TEXT, Piece, open_sheet
from sbsm_frame.inputs.files.source import Source
from sbsm_frame.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS

MAGIC = b"PK\x03\x04"
_PIECE_ROWS = 50_000


class Sheet(NamedTuple):
    name: str
    rows: list[list[Any]]
    merged: list[sheet_xml.Block]


class _Percentage(NamedTuple):
    """A number that its cell shows in per cent."""

    number: float


class Workbook:
    """Read whole. `sheets` are those that are visible and not empty."""

    def __init__(self, place: Location) -> None:
        from python_calamine import CalamineWorkbook

        self._place = place
        with place.filesystem.open(place.path, "rb") as file:
            content = file.read()
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sheet_xml.WORKBOOK not in archive.namelist():
                raise self._refusal("it is a zip file but not an xlsx workbook; unzip it, or save it as one")
            if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise self._refusal(f"it unzips to over {MAX_WORKBOOK_BYTES:,} bytes; use Parquet")
            values, index = CalamineWorkbook.from_filelike(io.BytesIO(content)), sheet_xml.index(archive)
            sheets = [
                self._sheet(name, values, sheet_xml.scan(archive.read(path), index))
                for name, path in index.visible.items()
            ]
        self.sheets, self.hidden = [sheet for sheet in sheets if sheet.rows], index.hidden

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"cannot read {self._place.shown}: {cause}")

    def _sheet(self, name: str, values: Any, scan: sheet_xml.Scan) -> Sheet:
        if scan.height * scan.width > MAX_WORKBOOK_CELLS:
            raise self._refusal(
                f"sheet {quote(name)} spans {scan.height:,} rows and {scan.width:,} "
                f"columns, over the limit of {MAX_WORKBOOK_CELLS:,} cells; clear stray cells"
            )
        rows = values.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if scan.errors or scan.percentages:
            rows += [[] for _ in range(scan.height - len(rows))]
            for row in rows:
                row += [""] * (scan.width - len(row))
        for down, across in scan.percentages:
            if type(rows[down][across]) in (int, float):
                rows[down][across] = _Percentage(float(rows[down][across]))
        for (down, across), error in scan.errors.items():
            rows[down][across] = error
        return Sheet(name, rows, scan.merged)

    def open(self, layout: Layout) -> Source:
        """The one sheet that holds such a table."""
        if not self.sheets:
            raise self._refusal("the workbook is empty")
        headers = {sheet.name: find_header(sheet.rows[:HEADER_SEARCH_ROWS], layout) for sheet in self.sheets}
        whole = [sheet for sheet in self.sheets if is_whole_header(headers[sheet.name][0], layout)]
        filled = [sheet for sheet in whole if len(sheet.rows) > headers[sheet.name][1] + 1] or whole[:1]
        chosen = [sheet for sheet in filled if fold(sheet.name) == fold(layout.title)] or filled
        if len(chosen) > 1:
            names = " and ".join(quote(sheet.name) for sheet in chosen)
            raise self._refusal(
                f"sheets {names} all look like {layout.title}; "
                f"name the one to read '{layout.title}', or hide the others"
            )
        sheet = chosen[0] if chosen else max(self.sheets, key=lambda sheet: headers[sheet.name][0])
        others = ", ".join(quote(other.name) for other in filled if other is not sheet)
        note = f"{self._place.shown}: only sheet {quote(sheet.name)} was read, not {others}"
        return replace(self.open_sheet(sheet, layout), notes=(note,) if others else ())

    def open_sheet(self, sheet: Sheet, layout: Layout) -> Source:
        rows = sheet.rows
        header_row = find_header(rows[:HEADER_SEARCH_ROWS], layout)[1]
        for top, left, bottom, _ in sheet.merged:
            if top > header_row:  # a cell merged down several trades belongs to each of them
                for row in rows[top + 1 : bottom + 1]:
                    row[left : left + 1] = rows[top][left : left + 1]
        header = [cell if isinstance(cell, str) else _spell(cell, None) for cell in rows[header_row]]
        return open_sheet(self._place, header, _pieces(rows[header_row + 1 :], header, layout), layout, None)


def _spell(cell: Any, spec: Field | None) -> str:
    """A typed cell. In a column that may be only carried along, it looks as it does in the spreadsheet."""
    if isinstance(cell, _Percentage):
        return _spell(cell.number, None) if spec is None else f"{Decimal(repr(cell.number)).scaleb(2):f}%"
    if spec is not None and not spec.lenient:
        return spell_cell(cell, spec) or "nan"
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def _pieces(rows: list[list[Any]], header: list[str], layout: Layout) -> Iterator[Piece]:
    specs = [None if layout.name_of(label) == "trade_id" else layout.field_of(label) for label in header]
    for start in range(0, len(rows), _PIECE_ROWS):
        written, typed = [], []
        for cells, spec in zip(zip(*rows[start : start + _PIECE_ROWS], strict=True), specs, strict=True):
            distinct = {(type(cell), cell) for cell in cells if not isinstance(cell, str)}
            spelt = {key: _spell(key[1], spec) for key in distinct}
            written.append(pa.array([cell if isinstance(cell, str) else None for cell in cells], TEXT))
            typed.append(pa.array([spelt.get((type(cell), cell)) for cell in cells], TEXT))
        yield Piece(written, typed)
