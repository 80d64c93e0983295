"""A table of trades while it is being checked: each column read, and the faults found so far."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells import Data, Lists, Name, column_at, labels_of, read_lists, read_scalars
from sbsm_frame.inputs.cells.columns import broken_rows, cells_at
from sbsm_frame.inputs.cells.lists import EMPTY
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.inputs.trades.columns import TRADES
from sbsm_frame.inputs.trades.remarks import Remarks

_LOST_VALUE = "#.*"  # a spreadsheet's error, or a formula that was never calculated
NO_CELL = "$^x"


class Draft:
    """Holds every known column but the id; one that is absent reads as not given in every row."""

    def __init__(self, data: Data, ignore: Sequence[str] = ()) -> None:
        self.data, self.rows, self.labels = data, len(data), labels_of(data)
        self.found = TRADES.find(self.labels, ignore)
        self.present, self.aliased = self.found.position.keys(), self.found.aliased
        self.notes = list(self.found.notes)
        self.nowhere = np.zeros(self.rows, bool)
        self.no_scalars, self.no_lists = np.full(self.rows, np.nan), Lists.absent(self.rows)
        self.scalars: dict[str, Floats] = dict.fromkeys(_SCALARS, self.no_scalars)
        self.lists: dict[str, Lists] = dict.fromkeys(_LISTS, self.no_lists)
        self.kinds: dict[str, Any] = {}
        # A cell that could not be read is still given, so that it is not also reported as missing.
        self.given: dict[str, Bools] = dict.fromkeys(TRADES.fields, self.nowhere)
        self.empty = self.given.copy()  # an empty list counts as not given, unless a rule objects
        self._unread: dict[str, Faults] = {}
        self._faults: list[Faults] = []
        for name, field in TRADES.fields.items():
            if name in self.present and name != "trade_id":
                self._read(name, field.kind.fresh())
        self._broken = broken_rows(data, self.labels)

    def _read(self, name: str, kind: Kind) -> None:
        field, column = TRADES.fields[name], cells_at(self.data, self.found.position[name])
        if field.longest:
            self.lists[name], bad, causes = read_lists(column, kind, field.longest, name == "correlation")
            given = self.lists[name].given
            if len(bad) and (empty := causes == EMPTY).any():
                self.empty[name] = Faults.at(bad[empty], name, EMPTY).mask(self.rows)
                bad, causes = bad[~empty], causes[~empty]
        else:
            self.scalars[name], bad, causes = read_scalars(column, kind)
            given = ~np.isnan(self.scalars[name])
        self.given[name], self.kinds[name] = given, kind
        if len(bad):
            given[bad] = True
            self._unread[name] = Faults.at(bad, name, causes)
        if field.lenient and (len(bad) or isinstance(kind, Name)):  # "none" and "n/a" mean not given
            self.ignore(
                Remarks(column).say_nothing() & (self.unreadable(name) | isinstance(kind, Name)), name
            )

    def reread(self, where: Bools, name: str, kind: Kind) -> None:
        """Read a column of single values as another kind in these rows."""
        values, bad, causes = read_scalars(column_at(self.data, self.found.position[name]), kind)
        self.scalars[name] = np.where(where, values, self.scalars[name])
        earlier, again = self._unread.get(name, Faults.none()), Faults.at(bad, name, causes)
        self._unread[name] = Faults.join([earlier.only(~where[earlier.row]), again.only(where[bad])])

    def label(self, name: str) -> str:
        """What the user calls a column, quoted."""
        return quote(self.labels[self.found.position[name]])

    def unreadable(self, name: str) -> Bools:
        return self._unread[name].mask(self.rows) if name in self._unread else self.nowhere

    def fail(self, where: Bools, column: str, cause: str | Callable[..., str], *facts: np.ndarray) -> None:
        """Fault these rows. A cause that is a function gets each row's entry of every fact."""
        if not np.count_nonzero(where):
            return
        rows = np.flatnonzero(where)
        if isinstance(cause, str):
            self._faults.append(Faults.at(rows, column, cause))
        else:
            self._faults.append(Faults.described(rows, column, cause, *facts))

    def add(self, faults: Faults) -> None:
        self._faults.append(faults)

    def note(self, where: Bools, text: str) -> None:
        """Warn once, if there is any such row."""
        if where.any():
            self.notes.append(f"trades: {text}")

    def ignore(self, where: Bools, name: str, note: str = "") -> None:
        """Treat a column as not given in these rows, and say so if there is a note."""
        if not (where & self.given[name]).any():
            return
        self.notes += [f"trades: {note}"] if note else []
        self.given[name] = self.given[name] & ~where
        if name in self.lists:
            self.lists[name] = replace(self.lists[name], code=self.lists[name].code * ~where)
        else:
            self.scalars[name] = np.where(where, np.nan, self.scalars[name])
        if name in self._unread:
            self._unread[name] = self._unread[name].only(~where[self._unread[name].row])

    def forgive(self, name: str, where: Bools | bool = True, unless: str = _LOST_VALUE) -> None:
        """Pass over the cells that cannot be read, with a warning: the column may be the user's own. Those
        that match `unless` were meant as the term, and stay faults."""
        if name not in self._unread:
            return
        meant = Remarks(column_at(self.data, self.found.position[name])).are(unless)
        faults = self._unread[name]
        faults = faults.only((where & ~meant)[faults.row])
        if len(faults):
            note = (
                f"column {self.label(name)} is not read where it makes no sense as {name}: {faults.cause[0]}"
            )
            self.ignore(faults.mask(self.rows), name, note)

    def all_faults(self) -> Faults:
        faults = Faults.join([*self._unread.values(), *self._faults])
        if not len(self._broken):
            return faults
        # The cells of a broken line are out of place, so what else is wrong with them means nothing.
        return Faults.join([self._broken, faults.only(~self._broken.mask(self.rows)[faults.row])])


_LISTS = [name for name, field in TRADES.fields.items() if field.longest]
_SCALARS = [name for name in TRADES.fields if name not in _LISTS]
