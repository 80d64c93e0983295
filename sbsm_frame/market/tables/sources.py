"""A stored market: a folder with one file or Parquet dataset per table, or a workbook with one sheet each."""

import difflib
import os
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from sbsm_frame.errors import InputError, quote, warn
from sbsm_frame.inputs.cells import Layout
from sbsm_frame.inputs.cells.headers import MissingColumns
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.inputs.files import SUFFIXES, Source
from sbsm_frame.inputs.files.location import Location, locate, reading
from sbsm_frame.inputs.files.opening import open_location
from sbsm_frame.inputs.files.workbook import MAGIC, Workbook
from sbsm_frame.market.tables.layouts import RULES
from sbsm_frame.market.tables.shapes import stack

_SPELLINGS = {
    **{name.removesuffix("s"): name for name in RULES},
    **{name: name for name in RULES},
    "volatility": "vols",
    "volatilities": "vols",
}
_NOT_TABLES = (".", "_", "~")  # how their names begin
_SIMILARITY = 0.7


class StoredMarket(NamedTuple):
    tables: dict[str, pa.Table]  # as they stand, for `load_tables` to check
    files: list[str]  # that they came from, on the market's filesystem


class _Entry(NamedTuple):
    """A file or a sheet."""

    name: str
    stem: str
    unreadable: str  # the cure, if it cannot be read as it is
    open: Callable[[Layout], Source]


def read_market(path: str | os.PathLike[str], storage_options: dict[str, Any] | None = None) -> StoredMarket:
    place = locate(path, storage_options)
    with reading(place.shown):
        entries = list(_sheets(place) if place.filesystem.isfile(place.path) else _files(place))
        found = {name: _read(name, entry) for name, entry in _tables_among(entries, place.shown).items()}
    for source, _ in found.values():
        for note in source.notes:
            warn(note)
    files = sorted({file for source, _ in found.values() for file in source.files})
    return StoredMarket({name: table for name, (_, table) in found.items()}, files)


def _files(place: Location) -> Iterable[_Entry]:
    for path in sorted(path.rstrip("/") for path in place.filesystem.ls(place.path, detail=False)):
        name = path.rpartition("/")[2]
        stem, dot, suffix = name.lower().partition(".")
        is_table = dot + suffix in SUFFIXES or (not dot and _likely_table(stem))
        if path != place.path.rstrip("/") and (is_table or _likely_table(stem)):
            file = Location(place.filesystem, path, f"{place.shown.rstrip('/')}/{name}")
            yield _Entry(
                name, stem, "" if is_table else "save it as CSV or Parquet", partial(open_location, file)
            )


def _sheets(place: Location) -> Iterable[_Entry]:
    if place.filesystem.cat_file(place.path, start=0, end=len(MAGIC)) != MAGIC:
        raise InputError(
            f"cannot read {place.shown}: a market is a folder with one file per table, "
            "or an xlsx workbook with one sheet per table"
        )
    workbook = Workbook(place)
    for sheet in workbook.sheets:
        yield _Entry(sheet.name, sheet.name, "", partial(workbook.open_sheet, sheet))
    for name in filter(_likely_table, workbook.hidden):
        yield _Entry(name, name, "it is hidden", workbook.open)


def _likely_table(stem: str) -> str | None:
    close = difflib.get_close_matches(fold(stem), _SPELLINGS, 1, _SIMILARITY)
    return _SPELLINGS[close[0]] if close else None


def _tables_among(entries: list[_Entry], shown: str) -> dict[str, _Entry]:
    """Each table's entry. Others are warned of: a curve left out would change prices without failing any."""
    found: dict[str, _Entry] = {}
    notes = []
    for entry in entries:
        if entry.name.startswith(_NOT_TABLES):
            continue
        name = _SPELLINGS.get(fold(entry.stem))
        if name is None or entry.unreadable:
            close = _likely_table(entry.stem)
            cure = f"name it {close} if it is that table" if close else f"the tables are {', '.join(RULES)}"
            notes.append(f"{shown}: {quote(entry.name)} is not read; {entry.unreadable or cure}")
        elif name in found:
            both = f"{quote(found[name].name)} and {quote(entry.name)}"
            raise InputError(f"{shown} has two {name} tables, {both}: remove one")
        else:
            found[name] = entry
    if not found:
        raise InputError(f"{shown} holds no market table: expected a file or sheet named {', '.join(RULES)}")
    for note in notes:
        warn(note)
    return found


def _read(name: str, entry: _Entry) -> tuple[Source, pa.Table]:
    """In its usual shape or else as a grid. If it is neither, the error is that of the usual shape."""
    rules = RULES[name]
    try:
        source = entry.open(rules.layout)
    except MissingColumns:
        if rules.grid is not None:
            source = entry.open(rules.grid)
            if stack(table := source.read(), rules.layout, rules.grid) is not None:
                return source, table
        raise
    return source, source.read()
