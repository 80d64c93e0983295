"""A table of trades while it is being checked: each column read, and the faults found so far."""

from collections.abc import Callable

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.core.faults import Faults
from sbsm_frame.inputs.cells import Data, Lists, Name, column_at, labels_of, read_lists, read_scalars
from sbsm_frame.inputs.cells.columns import broken_rows
from sbsm_frame.inputs.cells.lists import EMPTY
from sbsm_frame.inputs.trades.columns import TRADES


class Draft:
    """Holds every known column but the id; one that is absent reads as not given in every row."""

    def __init__(self, data: Data) -> None:
        labels = labels_of(data)
        found = TRADES.find(labels)
        self.rows = len(data)
        self.present = set(found.position)
        self.aliased = found.aliased
        self.notes = list(found.notes)
        self.scalars: dict[str, Floats] = {}
        self.lists: dict[str, Lists] = {}
        self.names: dict[str, tuple[str, ...]] = {}
        # A cell that could not be read is still given, so that it is not also reported as missing.
        self.given: dict[str, Bools] = {}
        self.empty: dict[str, Bools] = {}  # an empty list counts as not given, unless a rule objects
        self._unread: dict[str, Faults] = {}
        self._faults: list[Faults] = []

        nowhere, no_lists = np.zeros(self.rows, bool), Lists.absent(self.rows)
        no_scalars = np.full(self.rows, np.nan)
        for name, field in TRADES.fields.items():
            self.given[name] = self.empty[name] = nowhere
            if field.longest:
                self.lists[name] = no_lists
            else:
                self.scalars[name] = no_scalars
            if name in found.position and name != "trade_id":
                self._read(name, data, found.position[name])
        self._broken = broken_rows(data, labels)

    def _read(self, name: str, data: Data, position: int) -> None:
        field, column = TRADES.fields[name], column_at(data, position)
        kind = field.kind.fresh()
        if field.longest:
            self.lists[name], bad, causes = read_lists(column, kind, field.longest, name == "correlation")
            given = self.lists[name].given
            empty = causes == EMPTY
            if empty.any():
                self.empty[name] = Faults.at(bad[empty], name, EMPTY).mask(self.rows)
                bad, causes = bad[~empty], causes[~empty]
        else:
            self.scalars[name], bad, causes = read_scalars(column, kind)
            given = ~np.isnan(self.scalars[name])
        if len(bad):
            given[bad] = True
            self._unread[name] = Faults.at(bad, name, causes)
        self.given[name] = given
        if isinstance(kind, Name):
            self.names[name] = kind.names

    def fail(self, where: Bools, column: str, cause: str | Callable[..., str], *facts: np.ndarray) -> None:
        """Fault these rows. A cause that is a function gets each row's entry of every fact."""
        if not where.any():
            return
        rows = np.flatnonzero(where)
        if isinstance(cause, str):
            self._faults.append(Faults.at(rows, column, cause))
        else:
            self._faults.append(Faults.described(rows, column, cause, *facts))

    def ignore(self, where: Bools, name: str, note: str) -> None:
        """Treat a column as not given in these rows, and say so."""
        if not (where & self.given[name]).any():
            return
        self.notes.append(f"trades: {note}")
        self.given[name] = self.given[name] & ~where
        if name in self.lists:
            lists = self.lists[name]
            self.lists[name] = Lists(lists.code * ~where, lists.start, lists.values, lists.is_scalar)
        else:
            self.scalars[name] = np.where(where, np.nan, self.scalars[name])
        if name in self._unread:
            faults = self._unread[name]
            kept = ~where[faults.row]
            self._unread[name] = Faults.at(faults.row[kept], name, faults.cause[kept])

    def all_faults(self) -> Faults:
        faults = Faults.join([*self._unread.values(), *self._faults])
        if not len(self._broken):
            return faults
        # The cells of a broken line are out of place, so what else is wrong with them means nothing.
        kept = ~self._broken.mask(self.rows)[faults.row]
        return Faults.join([self._broken, Faults(faults.row[kept], faults.column[kept], faults.cause[kept])])
