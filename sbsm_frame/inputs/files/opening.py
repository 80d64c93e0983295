"""Telling what is at a path. A file's first bytes decide its format, not its name."""

import os
from typing import Any

from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells import Layout
from sbsm_frame.inputs.cells.ignoring import Ignoring
from sbsm_frame.inputs.files.location import Location, locate, reading
from sbsm_frame.inputs.files.source import Source
from sbsm_frame.inputs.trades import TRADES

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
SUFFIXES = (
    *PARQUET_SUFFIXES,
    *(".xlsx", ".xlsm"),
    *(text + packed for text in _TEXT_SUFFIXES for packed in ("", *_PACKED_SUFFIXES)),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected workbook",
    b"ARROW1": "an Arrow IPC file",
    b'{"': "JSON",
    b"[{": "JSON",
    b"%PDF": "a PDF",
    b"\x80\x04": "a pickle",
    b"\x80\x05": "a pickle",
}


def open_table(
    path: str | os.PathLike[str], storage_options: dict[str, Any] | None = None, ignore: tuple[str, ...] = ()
) -> Source:
    """Open trades in a Parquet file or dataset, a CSV file or a workbook. Raises one plain InputError."""
    layout = Ignoring(TRADES.title, TRADES.fields, ignore) if ignore else TRADES
    return open_location(locate(path, storage_options), layout)


def open_location(place: Location, layout: Layout) -> Source:
    from sbsm_frame.inputs.files import delimited, parquet, workbook

    with reading(place.shown):
        if not place.filesystem.isfile(place.path):
            return parquet.open_parquet(place, parquet.find_parts(place), layout)
        with place.filesystem.open(place.path, "rb") as file:
            head = file.read(8)
        if not head:
            raise InputError(f"cannot read {place.shown}: the file is empty")
        if head.startswith(parquet.MAGIC):
            return parquet.open_parquet(place, [place.path], layout)
        if head.startswith(workbook.MAGIC):
            return workbook.Workbook(place).open(layout)
        for magic, what in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise InputError(f"cannot read {place.shown}: it is {what}; save it as Parquet, CSV or xlsx")
        if place.path.lower().endswith(PARQUET_SUFFIXES):
            raise InputError(f"cannot read {place.shown}: it is named as Parquet, but is not a Parquet file")
        return delimited.open_delimited(place, layout, head)
