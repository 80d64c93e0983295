"""Parquet files and datasets, from any writer."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells import Layout
from sbsm_frame.inputs.cells.columns import is_text
from sbsm_frame.inputs.cells.grids import Grid
from sbsm_frame.inputs.files.conventions import Survey, surveyed
from sbsm_frame.inputs.files.labels import tidy_labels
from sbsm_frame.inputs.files.location import Location, reading
from sbsm_frame.inputs.files.source import BATCH_BYTES, Source
from sbsm_frame.inputs.files.unify import common_type, conform
from sbsm_frame.inputs.files.urls import without_secrets

MAGIC = b"PAR1"
_PIECE_ROWS = 65_536
_READ_BUFFER = 1 << 20
_UNNAMED_INDEX = re.compile(r"__index_level_[0-9]+__|__null_dask_index__")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_NOT_DATA = (".crc", ".md", ".txt", ".json", ".log", ".html", ".ini", ".db", "$folder$", "/", "README")


class _Part(NamedTuple):
    path: str
    rows: int
    stored: dict[str, pa.Field]  # by the column's label in the whole dataset
    keys: dict[str, str | None]  # from the names of its folders, kept as text
    int96_unit: str


def find_parts(place: Location) -> list[str]:
    """The data files under a folder, or matching a pattern, with `part.2` before `part.10`."""
    filesystem, root = place.filesystem, place.path.rstrip("/")
    if filesystem.isdir(root):
        found = _walk(place, root)
    else:
        base = _base(place)  # brackets in its name are meant as they stand, if there is such a folder
        pattern = glob.escape(base) + root.removeprefix(base) if filesystem.isdir(base) else root
        found = filesystem.glob(pattern) if "*" in root else []
        if not found:
            raise FileNotFoundError
    below = {path: path.removeprefix(_base(place)).split("/") for path in found}
    if any(
        names[0] in ("_delta_log", ".hoodie") or names[-1].endswith(".metadata.json")
        for names in below.values()
    ):
        raise InputError(
            f"cannot read {place.shown}: it is a Delta, Iceberg or Hudi table, whose files may hold deleted "
            "rows; export it as plain Parquet"
        )
    if ["run.json"] in below.values() and any(names[0] == "risk" for names in below.values()):
        raise InputError(f"cannot read {place.shown}: it is a run's output; its trades are in values/ there")
    parts = [
        path
        for path, names in below.items()
        if not any(name.startswith(("_", ".")) and "=" not in name for name in names)
        and not path.endswith(_NOT_DATA)
    ]
    if not parts:
        raise InputError(f"cannot read {place.shown}: the folder holds no Parquet files")
    if all(path.lower().endswith((".csv", ".tsv", ".xlsx")) for path in parts):
        raise InputError(
            f"cannot read {place.shown}: only Parquet can be read in parts; name one CSV or xlsx file"
        )
    return sorted(parts, key=lambda path: re.sub("[0-9]+", lambda digits: digits[0].zfill(30), path))


def _base(place: Location) -> str:
    """What comes before the part of a path that may name partitions."""
    root = place.path.rstrip("/")
    return (root[: root.index("*")].rpartition("/")[0] if "*" in root else root) + "/"


def _walk(place: Location, root: str) -> list[str]:
    """Every file below. Unlike fsspec's `find`, this follows links and stops at a folder it cannot list."""
    filesystem = place.filesystem
    if not _is_local(place):
        return list(filesystem.find(root))
    found: list[str] = []
    for path in filesystem.ls(root, detail=False):
        found += _walk(place, path) if filesystem.isdir(path) else [path]
    return found


def _is_local(place: Location) -> bool:
    return "local" in place.filesystem.protocol


@contextmanager
def _opened(place: Location, path: str, int96_unit: str = "ns") -> Iterator[pq.ParquetFile]:
    shown = place.shown if path == place.path else without_secrets(path)
    with reading(shown), pa.OSFile(path) if _is_local(place) else place.filesystem.open(path, "rb") as file:
        try:
            # Without a buffer, Arrow loads each column of a row group whole.
            parquet = pq.ParquetFile(
                file, buffer_size=_READ_BUFFER, pre_buffer=False, coerce_int96_timestamp_unit=int96_unit
            )
        except pa.ArrowInvalid:
            raise InputError(f"cannot read {shown}: it is not a Parquet file, or it is cut short") from None
        yield parquet


def _int96_unit(place: Location, path: str, columns: list[str]) -> str:
    """Spark's and Hive's timestamps are read in nanoseconds, unless one is out of their range and wraps."""
    with _opened(place, path) as fine, _opened(place, path, "us") as wide:
        batches = (file.iter_batches(_PIECE_ROWS, columns=columns) for file in (fine, wide))
        pairs = ((pa.table(one), pa.table(other)) for one, other in zip(*batches, strict=True))
        return "ns" if all(one.cast(other.schema, safe=False) == other for one, other in pairs) else "us"


def _is_data(field: pa.Field, layout: Layout) -> bool:
    """An index without a name is dropped, unless it holds the names or dates down the edge of a grid."""
    is_edge = isinstance(layout, Grid) and not pa.types.is_integer(field.type)
    return is_edge or not _UNNAMED_INDEX.fullmatch(field.name)


def _describe(place: Location, path: str, layout: Layout) -> _Part:
    with _opened(place, path) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
        int96 = [column.path for column in file.schema if column.physical_type == "INT96"]
    unit = _int96_unit(place, path, int96) if int96 else "ns"
    if unit != "ns":
        with _opened(place, path, unit) as file:
            schema = file.schema_arrow
    fields = [field for field in schema if _is_data(field, layout)]
    folders = path.removeprefix(_base(place)).split("/")[:-1] if path != place.path else []
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    keys = {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}
    names = [field.name for field in fields]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"cannot read {place.shown}: it has two columns named {quote(twice)}")
    keys = {key: value for key, value in keys.items() if key not in names}
    labels = tidy_labels([*names, *keys], layout)
    stored = dict(zip(labels, fields, strict=False))
    return _Part(path, rows, stored, dict(zip(labels[len(names) :], keys.values(), strict=True)), unit)


def _align(parts: list[_Part], layout: Layout) -> list[_Part]:
    """Give a known column one label, where one part says `qty` and another `quantity`."""
    labels: dict[str, str] = {}
    for part in parts:
        for label in (*part.stored, *part.keys):
            name = layout.name_of(label)
            if name and (name not in labels or label == name):
                labels[name] = label

    def renamed(part: _Part, columns: dict) -> dict:
        def target(label: str) -> str:
            common = labels.get(layout.name_of(label) or "", label)
            return label if common in part.stored or common in part.keys else common

        return {target(label): column for label, column in columns.items()}

    return [part._replace(stored=renamed(part, part.stored), keys=renamed(part, part.keys)) for part in parts]


def _schema(parts: list[_Part]) -> pa.Schema:
    types: dict[str, list[pa.DataType]] = {}
    # A part with no rows has no say in the types, unless they are all like that.
    for part in [part for part in parts if part.rows] or parts:
        for label, field in part.stored.items():
            types.setdefault(label, []).append(field.type)
        for label in part.keys:
            types.setdefault(label, []).append(pa.string())
    return pa.schema([(label, common_type(found)) for label, found in types.items()])


def _piece_rows(metadata: pq.FileMetaData, group: int) -> int:
    about = metadata.row_group(group)
    values = sum(about.column(index).num_values for index in range(about.num_columns))
    size = max(8 * values, about.total_byte_size, 1)
    return max(1, min(_PIECE_ROWS, BATCH_BYTES * about.num_rows // size))


def _read(place: Location, part: _Part, schema: pa.Schema, layout: Layout) -> Iterator[pa.Table]:
    def column(field: pa.Field, batch: pa.RecordBatch) -> pa.Array:
        if field.name in part.stored:
            known = layout.field_of(field.name)
            return conform(batch.column(part.stored[field.name].name), field.type, known)
        if part.keys.get(field.name) is not None:
            return pa.repeat(pa.scalar(part.keys[field.name], field.type), len(batch))
        return pa.nulls(len(batch), field.type)

    wanted = [part.stored[name].name for name in schema.names if name in part.stored]
    with _opened(place, part.path, part.int96_unit) as file:
        rows = 0
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(_piece_rows(file.metadata, group), [group], wanted):
                rows += len(batch)
                yield pa.Table.from_arrays([column(field, batch) for field in schema], schema=schema)
        if rows != part.rows:
            raise InputError(f"cannot read {place.shown}: it changed while it was being read")


def open_parquet(place: Location, paths: list[str], layout: Layout) -> Source:
    parts = _align([_describe(place, path, layout) for path in paths], layout)
    schema = _schema(parts)
    layout.find(schema.names)

    # Only columns that are text in every part: a number turned into text here is not in the file's style.
    texts = [
        schema.field(label)
        for label in surveyed(schema.names, layout)
        if all(is_text(common_type([part.stored[label].type])) for part in parts if label in part.stored)
    ]
    survey = Survey(layout, place.shown)
    for part in parts if texts else ():
        for piece in _read(place, part, pa.schema(texts), layout):
            survey.add(piece)
    conventions = survey.settle()

    def pieces() -> Iterator[pa.Table]:
        for part in parts:
            yield from map(conventions.apply, _read(place, part, schema, layout))

    return Source(
        schema, sum(part.rows for part in parts), place.filesystem, tuple(paths), (), place.shown, pieces
    )
