"""What reading a column gives: coded lists and coded names."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Bools, Ints, Objects
from sbsm_frame.core.ragged import places, spans, starts_of


class CellError(Exception):
    """One cell cannot be read; the argument is the cause. Never leaves the code that reads columns."""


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
        first = self.start[self.code]
        lengths = self.start[self.code + 1] - first
        if not np.count_nonzero(lengths != counts):
            return self.values[spans(first, counts)]
        values = self.values[first.repeat(counts) + places(counts) * (lengths > 1).repeat(counts)]
        values[(lengths == 0).repeat(counts)] = default
        return values

    def reduce(self, operation: np.ufunc, values: NDArray[Any], default: Any) -> NDArray[Any]:
        """Per row, a reduction over its part of `values`, which lines up with `self.values`."""
        result = np.full(len(self.start) - 1, default, values.dtype)
        if len(values):
            filled = self.start[1:] > self.start[:-1]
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
