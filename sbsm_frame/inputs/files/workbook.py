"""Excel workbooks. Calamine reads the values; `sheet_xml` finds what it would pass over as blank."""

import datetime as dt
import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace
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

_PIECE_ROWS = 50_000


class _Sheet(NamedTuple):
    name: str
    score: int  # of its likeliest header
    header_row: int
    rows: list[list[Any]]
    merged: list[sheet_xml.Block]


def open_workbook(place: Location, layout: Layout) -> Source:
    with place.filesystem.open(place.path, "rb") as file:
        content = file.read()
    sheets = list(_sheets(content, place.shown, layout))
    if not sheets:
        raise InputError(f"cannot read {place.shown}: the workbook is empty")
    whole = [sheet for sheet in sheets if is_whole_header(sheet.score, layout)]
    filled = [sheet for sheet in whole if len(sheet.rows) > sheet.header_row + 1] or whole[:1]
    chosen = [sheet for sheet in filled if fold(sheet.name) == fold(layout.title)] or filled
    if len(chosen) > 1:
        names = " and ".join(quote(sheet.name) for sheet in chosen)
        raise InputError(
            f"cannot read {place.shown}: sheets {names} all look like {layout.title}; "
            f"name the one to read '{layout.title}', or hide the others"
        )
    sheet = chosen[0] if chosen else max(sheets, key=lambda sheet: sheet.score)
    rows = sheet.rows
    for top, left, bottom, _ in sheet.merged:
        if top > sheet.header_row:  # a cell merged down several trades belongs to each of them
            for row in rows[top + 1 : bottom + 1]:
                row[left : left + 1] = rows[top][left : left + 1]
    header = [cell if isinstance(cell, str) else _spell(cell, None) for cell in rows[sheet.header_row]]
    source = open_sheet(place, header, _pieces(rows[sheet.header_row + 1 :], header, layout), layout, None)
    others = ", ".join(quote(other.name) for other in filled if other is not sheet)
    notes = (f"{place.shown}: only sheet {quote(sheet.name)} was read, not {others}",) if others else ()
    return replace(source, notes=notes)


def _sheets(content: bytes, shown: str, layout: Layout) -> Iterator[_Sheet]:
    from python_calamine import CalamineWorkbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sheet_xml.WORKBOOK not in archive.namelist():
            raise InputError(
                f"cannot read {shown}: it is a zip file but not an xlsx workbook; unzip it, or save it as one"
            )
        if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"cannot read {shown}: it unzips to over {MAX_WORKBOOK_BYTES:,} bytes; use Parquet"
            )
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name, path in sheet_xml.visible_sheets(archive):
            scan = sheet_xml.scan(archive.read(path))
            if scan.height * scan.width > MAX_WORKBOOK_CELLS:
                raise InputError(
                    f"cannot read {shown}: sheet {quote(name)} spans {scan.height:,} rows and {scan.width:,} "
                    f"columns, over the limit of {MAX_WORKBOOK_CELLS:,} cells; clear stray cells"
                )
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if scan.errors:
                rows += [[] for _ in range(scan.height - len(rows))]
                for row in rows:
                    row += [""] * (scan.width - len(row))
                for (down, across), error in scan.errors.items():
                    rows[down][across] = error
            if rows:
                yield _Sheet(name, *find_header(rows[:HEADER_SEARCH_ROWS], layout), rows, scan.merged)


def _spell(cell: Any, spec: Field | None) -> str:
    """A typed cell. In a column that is only carried along, it looks as it does in the spreadsheet."""
    if spec is not None:
        return spell_cell(cell, spec) or "nan"
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def _pieces(rows: list[list[Any]], header: list[str], layout: Layout) -> Iterator[Piece]:
    names = [layout.name_of(label) for label in header]
    specs = [None if name in (None, "trade_id") else layout.fields[name or ""] for name in names]
    for start in range(0, len(rows), _PIECE_ROWS):
        written, typed = [], []
        for cells, spec in zip(zip(*rows[start : start + _PIECE_ROWS], strict=True), specs, strict=True):
            distinct = {(type(cell), cell) for cell in cells if not isinstance(cell, str)}
            spelt = {key: _spell(key[1], spec) for key in distinct}
            written.append(pa.array([cell if isinstance(cell, str) else None for cell in cells], TEXT))
            typed.append(pa.array([spelt.get((type(cell), cell)) for cell in cells], TEXT))
        yield Piece(written, typed)
