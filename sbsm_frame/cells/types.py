"""What reading a column gives: coded lists, coded names and per-row faults."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Objects = NDArray[np.object_]


class CellError(Exception):
    """One cell cannot be read; the argument is the cause. Never leaves the code that reads columns."""


def starts_of(lengths: NDArray[Any]) -> Ints:
    """Offsets, with a closing entry, of items of these lengths laid end to end."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


def spans(first: Ints, lengths: Ints) -> Ints:
    """The positions `first[i]:first[i] + lengths[i]`, for every `i`, end to end."""
    start = starts_of(lengths)
    return np.repeat(first - start[:-1], lengths) + np.arange(start[-1])


@dataclass(frozen=True)
class Lists:
    """A column of lists, each distinct list stored once: equal cells have equal codes.

    Row `i` holds `values[start[code[i]]:start[code[i] + 1]]`. Entry 0 is empty and means "not given".
    """

    code: Ints  # per row
    start: Ints  # per entry, and a closing one
    values: NDArray[Any]  # floats, or positions in a table of names
    is_scalar: Bools  # per entry: the cell was one value rather than a list

    @classmethod
    def absent(cls, rows: int, dtype: type = np.float64) -> Self:
        return cls(np.zeros(rows, np.int64), np.zeros(2, np.int64), np.zeros(0, dtype), np.zeros(1, bool))

    @property
    def given(self) -> Bools:
        return self.code != 0

    @property
    def lengths(self) -> Ints:
        """Per row; 0 where not given."""
        return self.start[self.code + 1] - self.start[self.code]

    def take(self, rows: Any) -> Self:
        return type(self)(self.code[rows], self.start, self.values, self.is_scalar)

    def ragged(self) -> tuple[Ints, NDArray[Any]]:
        """Offsets and values with every row written out. Take the rows you need first."""
        lengths = self.lengths
        return starts_of(lengths), self.values[spans(self.start[self.code], lengths)]

    def spread(self, counts: Ints, default: float) -> NDArray[Any]:
        """`counts[i]` values for row `i`, end to end: its list, its one value repeated, or the default.

        Lists of two or more must have their row's count, as a per-leg column has in a sound row.
        """
        if not len(self.values):
            return np.full(int(counts.sum()), default, self.values.dtype)
        lengths, first = self.lengths, self.start[self.code]
        if np.array_equal(lengths, counts):
            return self.values[spans(first, counts)]
        place = spans(np.zeros_like(counts), counts) * np.repeat(lengths > 1, counts)
        values = self.values[np.repeat(first, counts) + place]
        values[np.repeat(lengths == 0, counts)] = default
        return values

    def reduce(self, operation: np.ufunc, values: NDArray[Any], default: Any) -> NDArray[Any]:
        """Per row, a reduction over its part of `values`, which lines up with `self.values`."""
        result = np.full(len(self.start) - 1, default, values.dtype)
        filled = np.diff(self.start) > 0
        if len(values):
            result[filled] = operation.reduceat(values, self.start[:-1][filled])
        return result[self.code]


@dataclass(frozen=True)
class Names:
    """A column of text: row `i` holds `names[code[i]]`, or nothing where its code is -1."""

    code: Ints
    names: tuple[str, ...]

    def take(self, rows: Any) -> Self:
        return type(self)(self.code[rows], self.names)

    def objects(self) -> Objects:
        """Per row, the text or None."""
        return np.array([*self.names, None], object)[self.code]


@dataclass(frozen=True)
class Faults:
    """Why rows cannot be used: one entry per fault, so a row may appear more than once."""

    row: Ints  # positions
    column: Objects  # str
    cause: Objects  # str

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int64), np.zeros(0, object), np.zeros(0, object))

    @classmethod
    def at(cls, rows: Ints, column: str, cause: str | Sequence[str] | Objects) -> Self:
        """Faults in one column, with one cause for all the rows or one for each."""
        columns, causes = np.empty(len(rows), object), np.empty(len(rows), object)
        columns[:], causes[:] = column, cause
        return cls(rows, columns, causes)

    @classmethod
    def described(cls, rows: Ints, column: str, describe: Callable[..., str], *facts: NDArray[Any]) -> Self:
        """Faults whose cause is `describe(*facts)`, called once per distinct set of per-row numbers."""
        chosen = [fact[rows] for fact in facts]
        _, first, which = np.unique(np.column_stack(chosen), axis=0, return_index=True, return_inverse=True)
        causes = np.array([describe(*(fact[i].item() for fact in chosen)) for i in first], object)
        return cls.at(rows, column, causes[which.ravel()])

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """All the faults, by row; those of one row keep their order."""
        found = [part for part in parts if len(part)]
        if not found:
            return cls.none()
        row = np.concatenate([part.row for part in found])
        column = np.concatenate([part.column for part in found])
        cause = np.concatenate([part.cause for part in found])
        order = np.argsort(row, kind="stable")
        return cls(row[order], column[order], cause[order])

    def __len__(self) -> int:
        return len(self.row)

    def mask(self, rows: int) -> Bools:
        failed = np.zeros(rows, bool)
        failed[self.row] = True
        return failed

    def take(self, rows: Ints) -> Self:
        """The faults of these rows, renumbered by their place in `rows`."""
        if not len(self):
            return self
        order = np.argsort(self.row, kind="stable")
        first = np.searchsorted(self.row[order], rows, "left")
        counts = np.searchsorted(self.row[order], rows, "right") - first
        kept = order[spans(first, counts)]
        return type(self)(np.repeat(np.arange(len(rows)), counts), self.column[kept], self.cause[kept])

    def messages(self, rows: int) -> pa.Array:
        """Per row, `column: cause` for each of its faults, parted by semicolons; empty for a sound row."""
        order = np.argsort(self.row, kind="stable")
        column, cause = (pa.array(part[order], pa.string()) for part in (self.column, self.cause))
        start = starts_of(np.bincount(self.row, minlength=rows))
        texts = pc.binary_join_element_wise(column, cause, ": ")
        return pc.binary_join(pa.LargeListArray.from_arrays(start, texts), "; ")
