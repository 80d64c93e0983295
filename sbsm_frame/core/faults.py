"""Why rows cannot be used, as data. Only the accessor and the command turn it into errors and text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Bools, Ints, Objects
from sbsm_frame.core.ragged import spans, starts_of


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
