"""A market as a folder with one file, or one Parquet dataset, per table."""

import difflib
import os
from typing import Any

import pyarrow as pa

from sbsm_frame.errors import InputError, quote, warn
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.inputs.files import SUFFIXES
from sbsm_frame.inputs.files.location import Location, locate, reading
from sbsm_frame.inputs.files.opening import open_location
from sbsm_frame.market.tables.layouts import RULES

_SPELLINGS = {
    **{name.removesuffix("s"): name for name in RULES},
    **{name: name for name in RULES},
    "volatility": "vols",
    "volatilities": "vols",
}


def _survey(place: Location) -> tuple[dict[str, str], list[str]]:
    """The path of each table, and notes on files that look like tables but are not read."""
    with reading(place.shown):
        if place.filesystem.isfile(place.path):
            raise InputError(f"cannot read {place.shown}: a market is a folder, with one file per table")
        paths = sorted(path.rstrip("/") for path in place.filesystem.ls(place.path, detail=False))
    found: dict[str, str] = {}
    notes = []
    for path in paths:
        file_name = path.rpartition("/")[2]
        if file_name.startswith((".", "_", "~")) or path == place.path.rstrip("/"):
            continue
        stem, dot, suffix = file_name.lower().partition(".")
        name = _SPELLINGS.get(fold(stem))
        if name and (not dot or dot + suffix in SUFFIXES):
            if name in found:
                other = quote(found[name].rpartition("/")[2])
                raise InputError(
                    f"{place.shown} has two {name} tables, {other} and {quote(file_name)}: remove one"
                )
            found[name] = path
        elif close := [name] if name else difflib.get_close_matches(fold(stem), RULES, 1, 0.7):
            notes.append(
                f"{place.shown}: {quote(file_name)} is not read; name a table {close[0]}.csv or .parquet"
            )
        elif dot and dot + suffix in SUFFIXES:  # a curve left out would change prices without failing any
            notes.append(f"{place.shown}: {quote(file_name)} is not read; the tables are {', '.join(RULES)}")
    if not found:
        raise InputError(
            f"{place.shown} holds no market table: expected any of {', '.join(RULES)}, as CSV or Parquet"
        )
    return found, notes


def table_files(
    path: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
) -> dict[str, str]:
    """Where each of the folder's tables is, on the folder's filesystem."""
    return _survey(locate(path, storage_options))[0]


def read_folder(
    path: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
) -> dict[str, pa.Table]:
    """The folder's tables as they stand, for `load_table` to check."""
    place = locate(path, storage_options)
    paths, notes = _survey(place)
    tables = {}
    for name, table_path in paths.items():
        shown = f"{place.shown.rstrip('/')}/{table_path.rpartition('/')[2]}"
        source = open_location(Location(place.filesystem, table_path, shown), RULES[name].layout)
        tables[name] = source.read()
        notes += source.notes
    for note in notes:
        warn(note)
    return tables
