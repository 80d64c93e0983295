"""Columns whose cells are lists, single values, or a mix of the two."""

import math
import operator
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Bools, Floats, Ints, Objects
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.inputs.cells import columns
from sbsm_frame.inputs.cells.columns import Coded, Column, flags
from sbsm_frame.inputs.cells.distinct import distinct_lists
from sbsm_frame.inputs.cells.list_text import parse_list, split_plain
from sbsm_frame.inputs.cells.plain_lists import read_plain_lists
from sbsm_frame.inputs.cells.scalars import Kind, faults_by_row, is_null, read_scalars
from sbsm_frame.inputs.cells.types import CellError, Lists
from sbsm_frame.limits import MAX_CELL_CHARACTERS

EMPTY = "is an empty list: give values, or leave the cell null"
_MANY = 256  # lists that are worth a kernel
_NOT_SQUARE = "is not a square matrix"
_ROWS = (list, tuple, np.ndarray)
LIST_LIKE = (*_ROWS, range, pa.Array, pd.Series, pd.Index, pd.DataFrame, pd.api.extensions.ExtensionArray)
_SHAPE_AND_TYPE = operator.attrgetter("ndim", "dtype")


class ListCells(NamedTuple):
    lists: Lists  # of floats; not given where faulty
    bad: Ints  # rows
    causes: Objects  # per bad row


def read_lists(column: Column, kind: Kind, longest: int, matrix: bool = False) -> ListCells:
    """Read lists of at most `longest` values. With `matrix`, a square list of lists is read row by row."""
    if isinstance(column, np.ndarray):
        if len(column) < columns.FEW and (plain := _few_plain(column, kind, longest)):
            return ListCells(plain, np.zeros(0, np.int64), np.zeros(0, object))
        column = columns.by_identity(column) or column
    elif isinstance(column, pa.Array) and columns.is_text(column.type):
        column = columns.encode(column)
    if not isinstance(column, Coded):
        return _Reader(kind, longest, matrix).read(column)
    lists, bad, causes = _Reader(kind, longest, matrix).read(column.cells)
    by_row = Lists(np.append(lists.code, 0)[column.code], lists.start, lists.values, lists.is_scalar)
    return ListCells(by_row, *faults_by_row(column.code, len(lists.code), bad, causes))


def _few_plain(cells: Objects, kind: Kind, longest: int) -> Lists | None:
    """A few flat lists and single values, read without set-up; None if any is odd or at fault."""
    entries: dict[tuple[bool, tuple[float, ...]], int] = {(False, ()): 0}
    code = []
    for cell in cells:
        is_scalar = type(cell) is not list
        items = () if is_null(cell) else (cell,) if is_scalar else cell
        may_be_a_list = isinstance(cell, str) and not cell.replace("_", "").isalnum()
        if may_be_a_list or not (is_scalar or cell):
            return None
        if len(items) > longest or not {*map(type, items)} <= {float, int, str}:
            return None
        try:
            values = tuple(map(kind.cell, items))
        except CellError:
            return None
        if any(map(math.isnan, values)):
            return None
        code.append(entries.setdefault((is_scalar and bool(values), values), len(entries)))
    forms, lists = zip(*entries, strict=True)
    start = np.array([0, *accumulate(map(len, lists))], np.int64)
    return Lists(np.array(code, np.int64), start, np.array([*chain(*lists)], np.float64), np.array(forms))


class _Part(NamedTuple):
    cells: Ints
    lengths: Ints
    values: Floats
    is_scalar: Bools


class _Reader:
    """Sorts cells by their form, and reads all those of one form together.

    Each method takes the cells' positions in the column, then the cells. Lengths are checked before any
    values are touched, so that a giant cell is refused at no cost.
    """

    def __init__(self, kind: Kind, longest: int, matrix: bool) -> None:
        self.kind, self.longest, self.matrix = kind, longest, matrix
        self.parts: list[_Part] = []
        self.bad = [np.zeros(0, np.int64)]
        self.causes = [np.zeros(0, object)]

    def read(self, cells: pa.Array | Objects) -> ListCells:
        at = np.arange(len(cells))
        if isinstance(cells, np.ndarray):
            self.objects(at, cells.tolist())
        elif columns.is_list(cells.type):
            self.arrow_lists(at, cells)
        elif columns.is_text(cells.type):
            self.texts(at, cells)
        else:
            self.scalars(at, cells)
        lists = Lists.absent(len(cells))
        if self.parts:
            whole = self.parts[0]
            if len(self.parts) > 1:
                whole = _Part(*map(np.concatenate, zip(*self.parts, strict=True)))
            found = distinct_lists(whole.lengths, whole.values, whole.is_scalar)
            lists.code[whole.cells] = found.code
            lists = Lists(lists.code, found.start, found.values, found.is_scalar)
        return ListCells(lists, np.concatenate(self.bad), np.concatenate(self.causes))

    def fail(self, at: Any, causes: Any) -> None:
        if not len(at):
            return
        self.bad.append(np.asarray(at, np.int64))
        self.causes.append(np.full(len(at), causes, object))

    def fits(self, at: Ints, lengths: Ints) -> Bools | None:
        """Fail the empty and the overlong. Returns which cells are left, or None if all are."""
        fitting = (lengths > 0) & (lengths <= self.longest)
        if fitting.all():
            return None
        self.fail(at[lengths == 0], EMPTY)
        self.fail(at[lengths > self.longest], f"is longer than the limit of {self.longest:,} values")
        return fitting

    def scalars(self, at: Ints, cells: Column | list[Any]) -> None:
        values, bad, causes = read_scalars(cells, self.kind)
        self.fail(at[bad], causes)
        given = ~np.isnan(values)
        count = np.count_nonzero(given)
        self.parts.append(_Part(at[given], np.ones(count, np.int64), values[given], np.ones(count, bool)))

    def items(self, at: Ints, lengths: Ints, items: Column | list[Any], scalar: Bools | None = None) -> None:
        """Read the items of these cells, laid end to end. A cell's first bad item is its fault."""
        values, bad, causes = read_scalars(items, self.kind)
        part = _Part(at, lengths, values, np.zeros(len(at), bool) if scalar is None else scalar)
        unread = np.flatnonzero(np.isnan(values))
        if len(unread):
            failed, first = np.unique(starts_of(lengths).searchsorted(unread, "right") - 1, return_index=True)
            why = np.full(len(unread), "has a missing value or NaN in its list", object)
            why[unread.searchsorted(bad)] = causes
            self.fail(at[failed], why[first])
            sound = np.ones(len(at), bool)
            sound[failed] = False
            part = _Part(at[sound], lengths[sound], values[np.repeat(sound, lengths)], part.is_scalar[sound])
        self.parts.append(part)

    def arrow_lists(self, at: Ints, cells: pa.Array, scalar: Bools | None = None) -> None:
        if isinstance(cells.type, pa.ListViewType | pa.LargeListViewType):
            return self.objects(at, cells.to_pylist())
        if cells.null_count:
            at, cells = at[flags(cells.is_valid())], cells.drop_null()
        lengths = _lengths(cells)
        nested = self.matrix and columns.is_list(cells.type.value_type)
        fitting = self.fits(at, lengths**2 if nested else lengths)
        if fitting is not None:
            at, cells, lengths = at[fitting], cells.filter(pa.array(fitting)), lengths[fitting]
            scalar = None if scalar is None else scalar[fitting]
        if nested and len(at):
            right = _lengths(cells.flatten()) == np.repeat(lengths, lengths)
            square = np.logical_and.reduceat(right, starts_of(lengths)[:-1])
            self.fail(at[~square], _NOT_SQUARE)
            at, lengths = at[square], lengths[square] ** 2
            cells = (cells if square.all() else cells.filter(pa.array(square))).flatten()
        self.items(at, lengths, columns.from_arrow(cells.flatten()), scalar)

    def texts(self, at: Ints, cells: pa.Array) -> None:
        # A giant text takes the slow path, which counts its separators before splitting it.
        splittable = pc.less(pc.binary_length(cells), min(MAX_CELL_CHARACTERS, 40 * self.longest))
        done, items, scalar = split_plain(pc.if_else(splittable, cells, None))
        self.arrow_lists(at[done], items, scalar)
        rest = ~done & flags(cells.is_valid())
        if rest.any():
            self.odd_texts(at[rest], cells.filter(pa.array(rest)).to_pylist())

    def odd_texts(self, at: Ints, cells: list[str]) -> None:
        parsed: list[Any] = []
        for position, text in zip(at, cells, strict=True):
            try:
                parsed.append(parse_list(text, self.longest))
            except CellError as error:
                self.fail([position], str(error))
                parsed.append(None)
        for of, where, alike in columns.by_type(parsed, set(map(type, parsed))):
            (self.sequences if of is list else self.scalars)(at[where], alike)

    def objects(self, at: Ints, cells: list[Any]) -> None:
        for of, where, alike in columns.by_type(cells, set(map(type, cells))):
            positions = at if len(where) == len(at) else at[where]
            if of is list or of is tuple:
                self.sequences(positions, alike)
            elif of is np.ndarray:
                self.arrays(positions, alike)
            elif issubclass(of, str):
                try:
                    self.texts(positions, pa.array(alike, pa.large_string()))
                except UnicodeError:
                    self.odd_texts(positions, alike)
            elif issubclass(of, pa.Scalar):
                self.objects(positions, [cell.as_py() for cell in alike])
            elif issubclass(of, LIST_LIKE):
                self.objects(positions, [self.plain(cell) for cell in alike])
            else:
                self.scalars(positions, alike)

    def plain(self, cell: Any) -> Any:
        """Any other ordered collection, as a list or an array."""
        if isinstance(cell, np.ma.MaskedArray):
            return cell.tolist()
        if isinstance(cell, np.ndarray | pd.DataFrame):
            return np.asarray(cell)
        return list(cell[: self.longest + 1])

    def sequences(self, at: Ints, cells: Sequence[Any]) -> None:
        if (
            self.kind.is_numeric
            and len(cells) >= _MANY
            and (plain := read_plain_lists(list(cells), self.longest))
        ):
            return self.items(at, plain[0], columns.from_numpy(plain[1]))
        if self.matrix:
            at, cells = self.flattened(at, cells)
        lengths = np.fromiter(map(len, cells), np.int64, len(cells))
        fitting = self.fits(at, lengths)
        if fitting is not None:
            at, lengths, cells = at[fitting], lengths[fitting], columns.as_objects(cells)[fitting].tolist()
        items: list[Any] = reduce(operator.iadd, cells, [])
        if items and isinstance(items[0], pa.Scalar):
            items = [item.as_py() if isinstance(item, pa.Scalar) else item for item in items]
        self.items(at, lengths, items)

    def flattened(self, at: Ints, cells: Sequence[Any]) -> tuple[Ints, list[Any]]:
        """Square lists of lists as flat lists, and flat ones as they are."""
        flat, kept = list(cells), np.ones(len(at), bool)
        for index in [i for i, cell in enumerate(cells) if cell and isinstance(cell[0], _ROWS)]:
            rows, size = cells[index], len(cells[index])
            if size * size > self.longest:
                flat[index] = range(size * size)  # only its length is looked at
            elif all(isinstance(row, _ROWS) and getattr(row, "ndim", 1) and len(row) == size for row in rows):
                flat[index] = list(chain.from_iterable(rows))
            else:
                kept[index] = False
        self.fail(at[~kept], _NOT_SQUARE)
        return at[kept], flat if kept.all() else columns.as_objects(flat)[kept].tolist()

    def arrays(self, at: Ints, cells: list[np.ndarray]) -> None:
        if any(len(set(map(operator.attrgetter(part), cells))) > 1 for part in ("ndim", "dtype")):
            forms = set(map(_SHAPE_AND_TYPE, cells))
            numbers = {form: number for number, form in enumerate(forms)}
            form_of = np.fromiter(map(numbers.__getitem__, map(_SHAPE_AND_TYPE, cells)), np.int64)
            objects = columns.as_objects(cells)
            for number in range(len(forms)):
                self.arrays(at[form_of == number], objects[form_of == number].tolist())
            return
        dimensions, dtype = _SHAPE_AND_TYPE(cells[0])
        if dimensions == 0:
            return self.scalars(at, [cell[()] for cell in cells])
        if dimensions > 1 + self.matrix:
            return self.fail(at, f"is an array of {dimensions} dimensions, where a list is expected")
        lengths = np.fromiter(map(operator.attrgetter("size"), cells), np.int64, len(cells))
        kept = self.fits(at, lengths)
        if dimensions == 2:
            square = np.fromiter(map(len, cells), np.int64, len(cells)) ** 2 == lengths
            self.fail(at[~square if kept is None else kept & ~square], _NOT_SQUARE)
            kept = square if kept is None else kept & square
        if kept is not None:
            at, lengths, cells = at[kept], lengths[kept], columns.as_objects(cells)[kept].tolist()
        if dtype.kind == "O" and dimensions == 1:
            self.sequences(at, list(map(np.ndarray.tolist, cells)))
        elif cells:
            self.items(at, lengths, columns.from_numpy(_joined(cells)))


def _joined(arrays: list[Any]) -> np.ndarray:
    """Arrays of one dtype, end to end. Joining small ones as bytes is several times faster."""
    if arrays[0].dtype.kind in "fiu":
        with suppress(TypeError):  # one is not contiguous
            return np.frombuffer(b"".join(arrays), arrays[0].dtype)
    return np.concatenate(arrays, axis=None)


def _lengths(lists: pa.Array) -> Ints:
    lengths = pc.list_value_length(lists)
    return (lengths.fill_null(-1) if lengths.null_count else lengths).to_numpy().astype(np.int64)
