"""What CSV files and workbooks share: rows of text under a header become a typed table."""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.inputs.cells import Date, Field, Layout, Name, Number, read_scalars, times
from sbsm_frame.inputs.cells.columns import BROKEN_LINE
from sbsm_frame.inputs.files.conventions import Survey, surveyed
from sbsm_frame.inputs.files.labels import tidy_labels
from sbsm_frame.inputs.files.location import Location
from sbsm_frame.inputs.files.source import BATCH_BYTES, Source

TEXT = pa.large_string()
_EXPORTED_NULLS = ["NULL", "null", "\\N"]  # how databases write "not given"
_NUMBERS, _DATES = pa.float64(), pa.date32()


class Piece(NamedTuple):
    """Some rows, as one text array per column of the header."""

    written: list[pa.Array]  # as people wrote them, in the file's own style
    typed: list[pa.Array] | None = None  # a workbook's numbers and dates, in standard spelling
    broken: pa.Array | None = None  # per row: why its line does not fit the header


class _Spool:
    """Tables set aside to be read again, on disk once they outgrow a batch."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(BATCH_BYTES)  # noqa: SIM115 (it lives as long as self)
        self._ends = [0]
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def add(self, table: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        self._ends.append(self._ends[-1] + self._file.write(sink.getvalue()))

    def __iter__(self) -> Iterator[pa.Table]:
        for start, end in zip(self._ends, self._ends[1:], strict=False):
            with self._lock:
                self._file.seek(start)
                stored = self._file.read(end - start)
            yield pa.ipc.open_stream(stored).read_all()


def open_sheet(
    place: Location, header: Sequence[str], pieces: Iterable[Piece], layout: Layout, usual_mark: str | None
) -> Source:
    """Read the file once, settle its conventions, and type each known column whose cells all allow it."""
    labels = tidy_labels(header, layout)
    layout.find(labels)
    survey, written, typed = Survey(layout, place.shown, usual_mark), _Spool(), _Spool()
    filled: set[str] = set()
    for piece in pieces:
        text, values = _without_filler(piece, header, labels, layout)
        survey.add(text)
        written.add(text)
        typed.add(values)
        filled.update(
            name for table in (text, values) for name in table.column_names if _has_values(table[name])
        )
    conventions = survey.settle()
    kept = [label for label, raw in zip(labels, header, strict=True) if raw.strip() or label in filled]
    kept += [BROKEN_LINE] if BROKEN_LINE in filled and BROKEN_LINE not in kept else []

    known = surveyed(kept, layout).items()  # a lenient column may be the user's own, which stays text
    scalars = {label: spec for label, spec in known if not spec.longest and not spec.lenient}
    possible = {
        label: [_DATES, _NUMBERS] if isinstance(spec.kind, Date) else [_NUMBERS]
        for label, spec in scalars.items()
    }
    settled, rows = _Spool(), 0
    for text, values in zip(written, typed, strict=True):
        text = conventions.apply(text)
        columns = [
            pc.coalesce(values[name], text[name]) if name in values.column_names else text[name]
            for name in kept
        ]
        table = pa.table(columns, kept)
        for label, spec in scalars.items():
            possible[label] = [
                kind for kind in possible[label] if _as_type(table[label], spec, kind) is not None
            ]
        settled.add(table)
        rows += len(table)
    schema = pa.schema([(label, (possible.get(label) or [TEXT])[0]) for label in kept])

    def typed_pieces() -> Iterator[pa.Table]:
        for table in settled:
            columns = [
                column if field.type == TEXT else _as_type(column, scalars[field.name], field.type)
                for field, column in zip(schema, table.columns, strict=True)
            ]
            yield pa.table(columns, schema=schema)

    return Source(schema, rows, place.filesystem, (place.path,), (), place.shown, typed_pieces)


def _has_values(column: pa.ChunkedArray) -> bool:
    return bool(column.null_count < len(column))


def _tidy(cells: pa.Array, spec: Field | None) -> pa.Array:
    trimmed = pc.utf8_trim_whitespace(cells)
    if pc.any(pc.starts_with(trimmed, '="')).as_py():  # how exports stop a spreadsheet from eating zeros
        trimmed = pc.replace_substring_regex(trimmed, '^="([^"]*)"$', r"\1")
    is_name = spec is None or (isinstance(spec.kind, Name) and not spec.longest)
    nulls = pa.array([""] if is_name else ["", *_EXPORTED_NULLS], TEXT)
    return pc.if_else(pc.is_in(trimmed, nulls), None, trimmed)


def _without_filler(
    piece: Piece, header: Sequence[str], labels: list[str], layout: Layout
) -> tuple[pa.Table, pa.Table]:
    """The written and the typed cells, without blank rows and repeats of the header."""
    specs = (layout.field_of(label) for label in labels)
    written = dict(zip(labels, map(_tidy, piece.written, specs), strict=True))
    typed = dict(zip(labels, piece.typed or (), strict=False))
    named = ((cells, raw.strip()) for cells, raw in zip(written.values(), header, strict=True) if raw.strip())
    is_header = reduce(pc.and_, (pc.equal(cells, raw).fill_null(False) for cells, raw in named))
    if piece.broken is not None or BROKEN_LINE not in written:
        written[BROKEN_LINE] = pa.nulls(len(is_header), TEXT) if piece.broken is None else piece.broken
    has_cells = reduce(pc.or_, (cells.is_valid() for cells in (*written.values(), *typed.values())))
    keep = pc.and_not(has_cells, is_header)
    return pa.table(written).filter(keep), pa.table(typed).filter(keep) if typed else pa.table({})


def _as_type(column: pa.ChunkedArray, spec: Field, kind: pa.DataType) -> pa.Array | None:
    """The column as numbers or as dates; None if that would change what any cell means."""
    values, bad, _ = read_scalars(column.combine_chunks(), spec.kind)
    given = ~np.isnan(values)
    if len(bad):
        return None
    if isinstance(spec.kind, Number):
        fits = (np.abs(values[given]) < spec.kind.ceiling).all()  # "600%" must stay text to be believed
    else:
        fits = (times.is_date(values[given]) == (kind == _DATES)).all()
    return pa.array(times.as_dates(values) if kind == _DATES else values, kind, mask=~given) if fits else None
