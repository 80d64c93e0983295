"""A table on its way in: its cells typed, and its faults put into words that name the row."""

import datetime as dt
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import LISTED_ITEMS, InputError, listed, printable, quote
from sbsm_frame.inputs.cells import Data, Date, Name, Names, column_at, labels_of, read_scalars, times
from sbsm_frame.inputs.cells.columns import broken_rows
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.market.tables.kinds import Pillar, Word
from sbsm_frame.market.tables.layouts import RULES
from sbsm_frame.market.tables.table import Table


class Loader:
    """`rows` is indexed by position in the input, and holds dates as times until `finish`."""

    def __init__(self, name: str, data: Data, valuation_date: dt.date) -> None:
        self.name, self.rules, self.valuation_date = name, RULES[name], valuation_date
        self.today = times.from_date(valuation_date)
        self.fields = self.rules.layout.fields
        self.labels = data.index if isinstance(data, pd.DataFrame) else None
        self.data, self.found = data, self.rules.layout.find(labels_of(data))
        self.notes, self.unread = list(self.found.notes), list(self.found.unread)

        columns, faults = {}, []
        for column, field in self.fields.items():
            columns[column], unreadable = self.read(self.found.position.get(column), column, field.kind)
            faults.append(unreadable)
        self.rows = self.everything = pd.DataFrame(columns)
        self.unreadable = Faults.join(faults)
        self.set_aside: list[Faults] = []
        self.ambiguous: dict[str, str] = {}  # why a name cannot be used, though its rows can
        self.refuse(broken_rows(data, labels_of(data)))

    def read(self, position: int | None, column: str, kind: Kind) -> tuple[pd.Series, Faults]:
        """The input's column at this position, if there is one, and its unreadable cells."""
        kind = Pillar(self.valuation_date) if isinstance(kind, Pillar) else kind.fresh()
        cells = pa.nulls(len(self.data)) if position is None else column_at(self.data, position)
        values, bad, causes = read_scalars(cells, kind)
        if isinstance(kind, Name | Word):
            names = Names(np.nan_to_num(values, nan=-1).astype(np.int64), kind.names)
            return pd.Series(names.objects(), dtype=object), Faults.at(bad, column, causes)
        return pd.Series(values), Faults.at(bad, column, causes)

    def where(self, row: int) -> str:
        """A frame's row goes by its label, a file's by its place under the header."""
        return f"row {row + 1}" if self.labels is None else f"row {quote(self.labels[row])}"

    def show(self, column: str, value: Any) -> str:
        if pd.isna(value):
            return "blank"
        return times.show(value) if isinstance(self.fields[column].kind, Date) else quote(value)

    def message(self, faults: Faults, index: int) -> str:
        row = int(faults.row[index])
        facts = []
        for column in (*self.rules.owner, *self.rules.point):
            value = self.everything[column].iat[row]
            if pd.notna(value):
                facts.append(printable(value) if isinstance(value, str) else self.show(column, value))
        whose = f" ({', '.join(facts)})" if facts else ""
        return f"{self.name} table, {self.where(row)}{whose}: {faults.column[index]}: {faults.cause[index]}"

    def note(self, text: str) -> None:
        self.notes.append(f"{self.name} table: {text}")

    def refuse(self, faults: Faults) -> None:
        """The notes so far go along, as a misread column is often the cause."""
        if len(faults):
            first = [self.message(faults, index) for index in range(min(len(faults), LISTED_ITEMS))]
            raise InputError(". Note: ".join([listed(first, "; ", len(faults)), *self.notes[:LISTED_ITEMS]]))

    def at(self, where: pd.Series, column: str, cause: str | Callable[[int], str]) -> Faults:
        rows = where.index[where].to_numpy(np.int64)
        return Faults.at(rows, column, cause if isinstance(cause, str) else list(map(cause, rows.tolist())))

    def faults_in(self, column: str, required: bool = False) -> Faults:
        """A column's unreadable cells among the rows kept, and its blanks if it needs a value."""
        unreadable = self.unreadable
        chosen = (unreadable.column == column) & np.isin(unreadable.row, self.rows.index)
        faults = Faults.at(unreadable.row[chosen], column, unreadable.cause[chosen])
        if not required:
            return faults
        blank = self.rows[column].isna() & ~self.rows.index.isin(faults.row)
        return Faults.join([faults, self.at(blank, column, "is missing or NaN")])

    def first_alike(self, keys: list[str]) -> pd.Series:
        """For each row, the first one that has the same keys."""
        groups = self.rows.index.to_series().groupby([self.rows[k] for k in keys], dropna=False, sort=False)
        return groups.transform("first")

    def finish(self) -> Table:
        """The sound owners' rows, and the first fault of each of the others."""
        faults, messages = Faults.join(self.set_aside), {}
        owners = self.everything.loc[faults.row, list(self.rules.owner)].itertuples(index=False)
        for index, names in enumerate(owners):
            owner = names[0] if len(names) == 1 else tuple(sorted(names))
            if owner not in messages:
                messages[owner] = self.message(faults, index)
        rows = self.rows
        if messages:
            self.notes.append(f"{listed(list(messages.values()), '; ')}. Trades that need this will fail")
            faulty = rows.set_index(list(self.rules.owner)).index.isin(list(messages))
            if self.name == "futures":  # without one contract, an average would roll wrongly
                lost = zip(rows["underlying"][faulty], rows["contract"][faulty], strict=True)
                messages |= {contract: messages[name] for name, contract in lost}
            rows = rows[~faulty]
        rows = rows.sort_values(self.rules.order, ignore_index=True)
        dates = [column for column in rows.columns if isinstance(self.fields[column].kind, Date)]
        typed = {column: times.as_dates(rows[column].to_numpy()).astype("datetime64[s]") for column in dates}
        return Table(rows.assign(**typed), messages | self.ambiguous, tuple(self.unread))
