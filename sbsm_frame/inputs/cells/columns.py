"""The three forms that a column is read in: an Arrow array, Python objects, or codes into either."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Bools, Ints, Objects
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import printable

Data: TypeAlias = pd.DataFrame | pa.Table
BROKEN_LINE = "unreadable_line"  # a column added to a file some of whose lines do not fit its header
FEW = 8  # below this many cells, setting up a bulk path costs more than it saves
_SAMPLE = 512


class Coded(NamedTuple):
    """Row `i` holds `cells[code[i]]`, or nothing where its code is -1."""

    code: Ints
    cells: Any  # a Column


Column: TypeAlias = pa.Array | Objects | Coded


def labels_of(data: Data) -> list[Any]:
    return data.column_names if isinstance(data, pa.Table) else data.columns.tolist()


def broken_rows(data: Data, labels: list[Any]) -> Faults:
    """The rows that a file's reader marked as not fitting its header."""
    if BROKEN_LINE not in labels:
        return Faults.none()
    marks = data[BROKEN_LINE].to_pandas() if isinstance(data, pa.Table) else data[BROKEN_LINE]
    rows = np.flatnonzero(marks.notna())
    return Faults.at(rows, "row", [printable(str(mark))[:200] for mark in marks.iloc[rows]])


def column_at(data: Data, position: int) -> Column:
    if isinstance(data, pa.Table):
        return from_arrow(data.column(position))
    return from_pandas(_values_at(data, position))


def _values_at(data: pd.DataFrame, position: int) -> Any:
    # pandas' own way to a column's values skips building a Series, a third of the cost of a small call.
    values = getattr(data, "_get_column_array", None)
    return values(position) if values else data.iloc[:, position].values


def cells_at(data: Data, position: int) -> Column:
    """As `column_at`, but a few plain cells come as Python objects, which are quicker to read than Arrow."""
    if len(data) >= FEW or isinstance(data, pa.Table):
        return column_at(data, position)
    values = _values_at(data, position)
    if values.dtype in (np.float64, np.int64) or isinstance(values.dtype, pd.StringDtype):
        return as_objects(
            [values[row] for row in range(len(data))] if values.dtype.kind == "O" else values.tolist()
        )
    return from_pandas(values)


def from_pandas(values: Any) -> Column:
    """From a Series, an Index, or the array behind one."""
    dtype, array = values.dtype, getattr(values, "array", values)
    if isinstance(dtype, np.dtype):
        return from_numpy(np.asarray(values))
    if isinstance(dtype, pd.CategoricalDtype):
        return Coded(array.codes.astype(np.int64), from_pandas(dtype.categories))
    if not isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype | pd.SparseDtype):
        try:
            return from_arrow(pa.array(array))
        except (pa.ArrowException, TypeError, ValueError):
            pass
    return np.asarray(array, object)


def from_numpy(values: np.ndarray) -> Column:
    """NaN and NaT become nulls: NumPy has no other way to say "not given"."""
    if values.dtype.kind == "f" and values.dtype.itemsize not in (4, 8):
        values = values.astype(np.float64)
    if values.dtype.kind in "fiubMm":
        try:
            native = values.astype(values.dtype.newbyteorder("="), copy=False)
            return pa.array(native, from_pandas=bool((native != native).any()))
        except pa.ArrowException:  # a unit that Arrow lacks, such as hours
            return as_objects(list(values))
    return values.astype(object, copy=False)


def from_arrow(array: pa.Array | pa.ChunkedArray) -> Column:
    if isinstance(array, pa.ChunkedArray):
        array = _one_chunk(array)
    if isinstance(array.type, pa.BaseExtensionType):
        if array.type.extension_name.startswith("pandas.") or "bool" in array.type.extension_name:
            return as_objects([None if cell is None else _Foreign(array.type) for cell in array.to_pylist()])
        return from_arrow(array.storage)
    if pa.types.is_dictionary(array.type):
        return Coded(indices(array), from_arrow(array.dictionary))
    if pa.types.is_run_end_encoded(array.type):
        return from_arrow(pc.run_end_decode(array))
    if pa.types.is_string_view(array.type) or pa.types.is_binary_view(array.type):
        return as_objects(array.to_pylist())
    if pa.types.is_binary(array.type) or pa.types.is_large_binary(array.type):
        try:  # some writers leave text unmarked
            return array.cast(pa.large_string())
        except pa.ArrowInvalid:
            return as_objects(array.to_pylist())
    return array


class _Foreign(NamedTuple):
    """Stands for a cell whose stored number is not its meaning, such as a period."""

    type: pa.DataType

    def __str__(self) -> str:
        return f"a value of type {self.type}"


def _one_chunk(array: pa.ChunkedArray) -> pa.Array:
    if array.num_chunks == 1:
        return array.chunk(0)
    if pa.types.is_string(array.type):
        array = array.cast(pa.large_string())
    return pa.concat_arrays(array.chunks) if array.num_chunks else pa.nulls(0)


def indices(array: pa.DictionaryArray) -> Ints:
    codes = array.indices
    return (codes.cast(pa.int64()).fill_null(-1) if codes.null_count else codes).to_numpy().astype(np.int64)


def encode(array: pa.Array) -> Coded:
    encoded = array.dictionary_encode()
    return Coded(indices(encoded), encoded.dictionary)


def flags(array: pa.Array) -> Bools:
    """An Arrow boolean array, with nulls as False."""
    return (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_list(kind: pa.DataType) -> bool:
    lists = pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType | pa.LargeListViewType
    return isinstance(kind, lists) and not pa.types.is_map(kind)


def as_objects(items: Sequence[Any]) -> Objects:
    """One entry per item, even when the items are lists."""
    return np.fromiter(items, object, len(items))


def by_identity(cells: Objects) -> Coded | None:
    """The distinct objects, or None if a sample suggests that rows do not share any."""
    addresses = np.frombuffer(cells.tobytes(), np.intp)  # an object array's bytes are its pointers
    if len(cells) < _SAMPLE and len(set(addresses.tolist())) == len(cells):
        return None
    if len(cells) > 4 * _SAMPLE:
        sample = np.concatenate([addresses[:_SAMPLE], addresses[_SAMPLE :: len(cells) // _SAMPLE]])
        if len(pd.unique(sample)) == len(sample):
            return None
    code, distinct = pd.factorize(addresses)
    if len(distinct) == len(cells):
        return None
    some_row = np.empty(len(distinct), np.int64)
    some_row[code] = np.arange(len(cells))
    return Coded(code.astype(np.int64, copy=False), cells[some_row])


def by_type(items: list[Any], types: set[type]) -> Iterator[tuple[type, Ints, list[Any]]]:
    """The items of each type, and their positions."""
    if len(types) == 1:
        yield next(iter(types)), np.arange(len(items)), items
        return
    objects = as_objects(items)
    type_of = np.frombuffer(np.fromiter(map(type, items), object, len(items)).tobytes(), np.intp)
    for kind in sorted(types, key=str):
        where = np.flatnonzero(type_of == id(kind))
        yield kind, where, objects[where].tolist()
