"""Why rows cannot be used, as data. Only the accessor and the command turn it into errors and text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Bools, Ints, Objects
from sbsm_frame.core.ragged import spans, starts_of

Audience = Literal["python", "command"]


class Cure(NamedTuple):
    """What to do about a fault, where that is typed differently in Python and at the command line."""

    python: str
    command: str


@dataclass(frozen=True)
class Faults:
    """Why rows cannot be used: one entry per fault, so a row may appear more than once."""

    row: Ints  # positions
    column: Objects  # str
    cause: Objects  # str
    cure: Objects  # Cure, or None if the cause says it all

    @classmethod
    @cache
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int64), *[np.zeros(0, object)] * 3)

    @classmethod
    def at(
        cls, rows: Ints, column: str, cause: str | Sequence[str] | Objects, cure: Cure | None = None
    ) -> Self:
        """Faults in one column, with one cause for all the rows or one for each."""
        columns, causes, cures = np.empty((3, len(rows)), object)
        columns[:], causes[:] = column, cause
        cures.fill(cure)
        return cls(rows, columns, causes, cures)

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
        found = [part for part in parts if len(part.row)]
        if not found:
            return cls.none()
        row = np.concatenate([part.row for part in found])
        column = np.concatenate([part.column for part in found])
        cause = np.concatenate([part.cause for part in found])
        cure = np.concatenate([part.cure for part in found])
        return cls(row, column, cause, cure).only(np.argsort(row, kind="stable"))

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
        return replace(self.only(kept), row=np.repeat(np.arange(len(rows)), counts))

    def only(self, kept: Bools | Ints) -> Self:
        """Some of the entries."""
        return type(self)(self.row[kept], self.column[kept], self.cause[kept], self.cure[kept])

    def moved_to(self, rows: Ints) -> Self:
        """The faults with row `i` renumbered `rows[i]`."""
        return replace(self, row=rows[self.row])

    def once(self) -> Self:
        """Without repeats of one cause in one row."""
        entries = zip(self.row.tolist(), self.column, self.cause, strict=True)
        first: dict[tuple[int, str, str], int] = {}
        for position, entry in enumerate(entries):
            first.setdefault(entry, position)
        return self.only(np.fromiter(first.values(), np.int64, len(first)))

    def worded(self, audience: Audience) -> Self:
        """The faults with each cure written after its cause."""
        cause, cured = self.cause.copy(), np.flatnonzero(self.cure.astype(bool))
        cause[cured] = [f"{cause[i]}; {getattr(self.cure[i], audience)}" for i in cured.tolist()]
        return replace(self, cause=cause, cure=np.full(len(self), None, object))

    def messages(self, rows: int) -> pa.Array:
        """Per row, `column: cause` for each of its faults, parted by semicolons; empty for a sound row."""
        order = np.argsort(self.row, kind="stable")
        column, cause = (pa.array(part[order], pa.string()) for part in (self.column, self.cause))
        start = starts_of(np.bincount(self.row, minlength=rows))
        texts = pc.binary_join_element_wise(column, cause, ": ")
        return pc.binary_join(pa.LargeListArray.from_arrays(start, texts), "; ")
