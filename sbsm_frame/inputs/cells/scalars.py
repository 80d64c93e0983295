"""Columns of single values. Clean cells are converted in bulk; each distinct odd one is looked at once."""

import datetime as dt
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.core.arrays import Floats, Ints, Objects
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.columns import (
    FEW,
    Coded,
    Column,
    by_identity,
    by_type,
    encode,
    flags,
    from_numpy,
    is_text,
)
from sbsm_frame.inputs.cells.types import CellError

_ARROW_TYPES: dict[type, pa.DataType] = {
    float: pa.float64(),
    np.float64: pa.float64(),
    np.float32: pa.float32(),
    int: pa.int64(),
    np.int64: pa.int64(),
    str: pa.large_string(),
    dt.date: pa.date32(),
    type(None): pa.null(),
}
_PLAIN_NUMBERS = {float, int, np.float64}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


class Kind:
    """What a column holds, and how its cells become floats. NaN means "not given"."""

    wanted = "a value"
    is_numeric = True  # whether an integer may be read by way of a float

    def fresh(self) -> "Kind":
        """This kind, for one column's own use."""
        return self

    def bulk(self, array: pa.Array) -> Floats | None:
        """The cells that are plainly right, with NaN for the rest; None if there is no quick way."""
        return None

    def text(self, text: str) -> float:
        """Read trimmed text that is not empty, or raise CellError."""
        raise self.refusal(text)

    def other(self, value: Any) -> float:
        """Read a value that is neither text nor null, or raise CellError."""
        raise self.refusal(value)

    def cell(self, value: Any) -> float:
        if isinstance(value, bytes):
            try:
                value = value.decode()
            except UnicodeDecodeError:
                raise self.refusal(value) from None
        if isinstance(value, str):
            text = trim(value)
            return self.text(text) if text else np.nan
        return self.other(value)

    def refusal(self, value: Any) -> CellError:
        return CellError(f"{quote(value)} is not {self.wanted}")


class Scalars(NamedTuple):
    values: Floats  # NaN where not given or faulty
    bad: Ints  # rows
    causes: Objects  # per bad row


def trim(text: str) -> str:
    """Without the spaces around it, the invisible ones included, and with one spelling for each letter."""
    if text.isascii():
        return text.strip()
    return (
        unicodedata.normalize("NFC", text)
        .translate(_FULL_WIDTH)
        .strip()
        .strip("\u200b\u200e\u200f\ufeff")
        .strip()
    )


def is_null(value: Any) -> bool:
    """Whether this is one of the ways in which pandas says "not given"."""
    if value is None or value is pd.NA or value is pd.NaT:
        return True
    return isinstance(value, float | np.floating | np.datetime64) and bool(value != value)


def read_scalars(column: Column | list[Any], kind: Kind) -> Scalars:
    if isinstance(column, Coded):
        return _decode(column.code, read_scalars(column.cells, kind))
    if isinstance(column, pa.Array):
        return _from_arrow(column, kind)
    if isinstance(column, list):
        return _from_objects(column, kind)
    shared = by_identity(column) if len(column) >= FEW else None
    if shared is None:
        return _from_objects(column.tolist(), kind)
    return _decode(shared.code, _from_objects(shared.cells.tolist(), kind))


def faults_by_row(code: Ints, cells: int, bad: Ints, causes: Objects) -> tuple[Ints, Objects]:
    """Faults of distinct cells, passed on to the rows that hold those cells."""
    if not len(bad):
        return bad, causes
    which = np.full(cells + 1, -1)
    which[bad] = np.arange(len(bad))
    rows = np.flatnonzero(which[code] >= 0)
    return rows, causes[which[code[rows]]]


def _sound(values: Floats) -> Scalars:
    return Scalars(values, np.zeros(0, np.int64), np.zeros(0, object))


def _decode(code: Ints, cells: Scalars) -> Scalars:
    values = np.append(cells.values, np.nan)[code]
    return Scalars(values, *faults_by_row(code, len(cells.values), cells.bad, cells.causes))


def _merge(values: Floats, parts: Iterable[tuple[Ints, Scalars]]) -> Scalars:
    _, bad, causes = _sound(values)
    for rows, part in parts:
        values[rows] = part.values
        bad, causes = np.append(bad, rows[part.bad]), np.append(causes, part.causes)
    return Scalars(values, bad, causes)


def _one_by_one(cells: list[Any], kind: Kind, nan_is_null: bool) -> Scalars:
    values, bad, causes = np.full(len(cells), np.nan), [], []
    for position, cell in enumerate(cells):
        if cell is None or (nan_is_null and is_null(cell)):
            continue
        try:
            values[position] = kind.cell(cell)
        except CellError as error:
            bad.append(position)
            causes.append(str(error))
    return Scalars(values, np.array(bad, np.int64), np.array(causes, object))


def _from_objects(cells: list[Any], kind: Kind) -> Scalars:
    if len(cells) < FEW:
        return _one_by_one(cells, kind, nan_is_null=True)
    types = set(map(type, cells))
    if types <= _PLAIN_NUMBERS and kind.is_numeric:
        with suppress(OverflowError):  # a huge integer
            return _from_arrow(from_numpy(np.fromiter(cells, np.float64, len(cells))), kind)
    parts = ((rows, _of_one_type(of, items, kind)) for of, rows, items in by_type(cells, types))
    return _merge(np.empty(len(cells)), parts)


def _of_one_type(of: type, cells: list[Any], kind: Kind) -> Scalars:
    if of in _ARROW_TYPES:
        try:
            return _from_arrow(pa.array(cells, _ARROW_TYPES[of], from_pandas=True), kind)
        except (pa.ArrowException, OverflowError, UnicodeError):  # a huge integer, or broken text
            pass
    return _one_by_one(cells, kind, nan_is_null=True)


def _from_arrow(array: pa.Array, kind: Kind) -> Scalars:
    if array.null_count == len(array):
        return _sound(np.full(len(array), np.nan))
    values = kind.bulk(array)
    if values is None:
        return _distinct(array, kind)
    odd = np.isnan(values)
    if np.count_nonzero(odd) == array.null_count:
        return _sound(values)
    rows = np.flatnonzero(odd & flags(array.is_valid()))
    return _merge(values.copy(), [(rows, _distinct(array.take(rows), kind))])


def _distinct(array: pa.Array, kind: Kind) -> Scalars:
    if len(array) < FEW:
        return _one_by_one(_python_values(array), kind, nan_is_null=False)
    try:
        code, cells = encode(array)
    except pa.ArrowNotImplementedError:
        code, cells = np.arange(len(array)), array
    return _decode(code, _one_by_one(_python_values(cells), kind, nan_is_null=False))


def _python_values(array: pa.Array) -> list[Any]:
    if pa.types.is_date(array.type) or pa.types.is_timestamp(array.type):
        # Python's own dates end at the year 9999.
        return [None if np.isnat(moment) else moment for moment in array.to_numpy(zero_copy_only=False)]
    try:
        return array.to_pylist()
    except (ValueError, OverflowError):
        return array.cast(pa.large_binary()).to_pylist() if is_text(array.type) else [array.type] * len(array)
