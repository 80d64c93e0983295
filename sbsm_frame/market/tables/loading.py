"""Market tables, typed and checked.

What makes a table itself untrustworthy is refused on load: conflicting duplicates, a correlation outside
[-1, 1], a bad date, a row that belongs to nobody. A bad number is set aside with its owner's other rows, so
that it fails only the trades that need them.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import InputError, printable, quote, warn
from sbsm_frame.inputs.cells import Data, Date, Name, Names, column_at, labels_of, read_scalars, times
from sbsm_frame.inputs.cells.columns import broken_rows
from sbsm_frame.limits import CORRELATION_NOISE
from sbsm_frame.market.tables.folder import read_folder, table_files
from sbsm_frame.market.tables.kinds import ATM_DELTA, Word
from sbsm_frame.market.tables.layouts import RULES, SMILE_POINTS, SMILE_SPREADS

__all__ = ["TABLES", "Table", "load_table", "read_folder", "table_files"]

TABLES = tuple(RULES)
_LISTED_FAULTS = 5
_STRAY_MARKS = ".,;:*'\"`"
_SAME_NUMBER = 1e-12  # relative; the two halves of a computed matrix differ by rounding


class Table(NamedTuple):
    rows: pd.DataFrame  # every column of the table, sorted by owner and date; none of a faulty owner's
    faults: dict[Any, str]  # by name, or by sorted pair of names for correlations


def load_table(name: str, data: Data | None, valuation_date: dt.date) -> Table:
    """Check one table and keep the valuation date's rows. Raises InputError, naming the table and row."""
    if data is None:
        data = pa.table({column: pa.nulls(0) for column in RULES[name].columns})
    if not isinstance(data, pd.DataFrame | pa.Table):
        raise InputError(f"{name}: expected a DataFrame or an Arrow table, not {type(data).__name__}")
    loader = _Loader(name, data)
    loader.keep_day(valuation_date)
    loader.check_cells()
    loader.check_spellings()
    if name == "correlations":
        loader.check_correlations()
    if name == "vols":
        loader.check_smiles()
    loader.drop_repeats()
    if name == "futures":
        loader.check_contracts()
    if name in ("vols", "rates"):
        loader.check_flat_or_curve()
    table = loader.finish()
    if table.faults:
        loader.notes.append(
            f"{_summary(list(dict.fromkeys(table.faults.values())))}. Trades that need this will fail"
        )
    for note in loader.notes:
        warn(note)
    return table


def completed(tables: Mapping[str, Table], valuation_date: dt.date) -> dict[str, Table]:
    """With the tables and columns that a market pickled by an earlier version lacks."""
    result = {}
    for name, rules in RULES.items():
        table = tables.get(name)
        if table is None or len(table.rows.columns) < len(rules.columns):
            empty = load_table(name, None, valuation_date)
            rows, faults = table or empty
            blank = {
                c: None if kind.kind == "O" else np.nan
                for c, kind in empty.rows.dtypes.items()
                if c not in rows
            }
            table = Table(rows.assign(**blank)[rules.columns].astype(empty.rows.dtypes.to_dict()), faults)
        result[name] = table
    return result


def _summary(messages: list[str], count: int | None = None) -> str:
    rest = (count or len(messages)) - _LISTED_FAULTS
    return "; ".join(messages[:_LISTED_FAULTS]) + (f"; and {rest:,} more" if rest > 0 else "")


class _Loader:
    """`rows` is indexed by position in the input, and holds dates as times until `finish`."""

    def __init__(self, name: str, data: Data) -> None:
        self.name, self.rules = name, RULES[name]
        self.fields = self.rules.layout.fields
        self.labels = None
        if isinstance(data, pd.DataFrame):
            self.labels = data.index
            levels = [
                level for level in data.index.names if self.rules.layout.name_of(level) and level not in data
            ]
            data = data.reset_index(levels) if levels else data
        found = self.rules.layout.find(labels_of(data))
        self.has_history, self.notes = "as_of" in found.position, list(found.notes)

        columns, faults = {}, []
        for column, field in self.fields.items():
            kind = field.kind.fresh()
            cells = (
                column_at(data, found.position[column]) if column in found.position else pa.nulls(len(data))
            )
            values, bad, causes = read_scalars(cells, kind)
            faults.append(Faults.at(bad, column, causes))
            if isinstance(kind, Name | Word):
                names = Names(np.nan_to_num(values, nan=-1).astype(np.int64), kind.names)
                columns[column] = pd.Series(names.objects(), dtype=object)
            else:
                columns[column] = pd.Series(values)
        self.rows = pd.DataFrame(columns)
        self.everything = self.rows
        self.unread = Faults.join(faults)
        self.set_aside: list[Faults] = []
        self.refuse(broken_rows(data, labels_of(data)))

    def where(self, row: int) -> str:
        """A frame's row goes by its label, a file's by its place under the header."""
        return f"row {row + 1}" if self.labels is None else f"row {quote(self.labels[row])}"

    def message(self, faults: Faults, index: int) -> str:
        row = int(faults.row[index])
        facts = []
        for column in (*self.rules.owner, *self.rules.point):
            value = self.everything[column].iat[row]
            if pd.notna(value):
                facts.append(printable(value) if isinstance(value, str) else self.show(column, value))
        whose = f" ({', '.join(facts)})" if facts else ""
        return f"{self.name} table, {self.where(row)}{whose}: {faults.column[index]}: {faults.cause[index]}"

    def refuse(self, faults: Faults) -> None:
        if len(faults):
            first = range(min(len(faults), _LISTED_FAULTS))
            raise InputError(_summary([self.message(faults, index) for index in first], len(faults)))

    def at(self, where: pd.Series, column: str, cause: str | Callable[[int], str]) -> Faults:
        rows = where.index[where].to_numpy(np.int64)
        return Faults.at(rows, column, cause if isinstance(cause, str) else list(map(cause, rows.tolist())))

    def faults_in(self, column: str, required: bool) -> Faults:
        """A column's unreadable cells among the rows kept, and its blanks if it needs a value."""
        unread = self.unread
        chosen = (unread.column == column) & np.isin(unread.row, self.rows.index)
        faults = Faults.at(unread.row[chosen], column, unread.cause[chosen])
        blank = self.rows[column].isna() & ~self.rows.index.isin(faults.row) & required
        return Faults.join([faults, self.at(blank, column, "is missing or NaN")])

    def keep_day(self, valuation_date: dt.date) -> None:
        """Drop blank rows, other days' history and fixings from the future."""
        today = times.from_date(valuation_date)
        self.rows = self.rows[self.rows.notna().any(axis=1) | self.rows.index.isin(self.unread.row)]
        if self.has_history and len(self.rows):
            self.refuse(self.faults_in("as_of", required=True))
            days = self.rows["as_of"]
            if not (days == today).any():
                raise InputError(
                    f"{self.name} table: no rows have as_of {valuation_date}, the valuation date; "
                    f"its history runs from {times.show(days.min())} to {times.show(days.max())}"
                )
            self.rows = self.rows[days == today]
        if self.name == "fixings":  # a blank value is a day without a fixing, as on a holiday
            blank = self.rows["value"].isna() & ~self.rows.index.isin(self.unread.row)
            self.rows = self.rows[~(self.rows["date"] > today) & ~blank]

    def check_cells(self) -> None:
        keys = (*self.rules.owner, *self.rules.point)
        fatal: list[Faults] = []
        for column in self.rows.columns:
            field = self.fields[column]
            # A contract that has stopped trading has no price; a trade that reads a blank one fails then.
            faults = self.faults_in(column, field.required and column != "price")
            (
                fatal
                if (column in keys and column not in SMILE_POINTS) or isinstance(field.kind, Date)
                else self.set_aside
            ).append(faults)
        self.refuse(Faults.join(fatal))
        self.rows = self.rows[self.rules.columns]

    def check_spellings(self) -> None:
        """One row under `us` or `WTI.` would otherwise drop out of its calendar or curve unseen."""
        owner = self.rules.owner[0]
        usual: dict[str, str] = {}
        for name in self.rows[owner].value_counts().index:
            twin = usual.setdefault(name.casefold().strip(_STRAY_MARKS), name)
            if twin.casefold() != name.casefold():
                self.notes.append(
                    f"{self.name} table: {quote(name)} and {quote(twin)} are taken as two names"
                )
            elif twin != name and self.name in ("holidays", "futures"):  # the others follow `underlyings`
                self.rows = self.rows.assign(**{owner: self.rows[owner].mask(self.rows[owner] == name, twin)})

    def check_correlations(self) -> None:
        a, b, value = (self.rows[column] for column in ("underlying_a", "underlying_b", "correlation"))
        outside = value.abs() > 1 + CORRELATION_NOISE
        self.refuse(self.at(outside, "correlation", lambda row: f"{value[row]:.10g} is outside [-1, 1]"))
        wrong = (a == b) & (value < 1 - CORRELATION_NOISE)
        self.refuse(
            self.at(wrong, "correlation", lambda row: f"is {value[row]:.10g}, but must be 1 with itself")
        )
        ordered = {"underlying_a": a.where(a < b, b), "underlying_b": b.where(a < b, a)}
        self.rows = self.rows.assign(**ordered, correlation=value.clip(-1, 1))[a != b]

    def check_smiles(self) -> None:
        rows = self.rows
        flat = rows["expiry"].isna()  # a flat vol may say that it is at the money
        rows = self.rows = rows.assign(
            delta=rows["delta"].mask(flat & (rows["delta"] == ATM_DELTA)),
            moneyness=rows["moneyness"].mask(flat & (rows["moneyness"] == 1)),
        )
        given = rows[[*SMILE_POINTS, *SMILE_SPREADS]].notna()
        if not given.any(axis=None):
            return
        forms = given[list(SMILE_POINTS)].sum(axis=1) + given[list(SMILE_SPREADS)].any(axis=1)
        several = "is placed twice: give one of strike, moneyness, delta, or rr25 with bf25"
        self.set_aside += [
            self.at(forms > 1, "vol", several),
            self.at(flat & (forms > 0), "expiry", "is blank, but a smile's quote needs one"),
            self.at(rows["moneyness"] == 0, "moneyness", "is 0, but it means strike / forward"),
        ]
        for needed, by in (
            ("bf25", "rr25"),
            ("rr25", "bf25"),
            ("bf10", "rr10"),
            ("rr10", "bf10"),
            ("rr25", "rr10"),
        ):
            self.set_aside.append(self.at(given[by] & ~given[needed], needed, f"is blank, but {by} is given"))
        for rr, bf in ("rr25", "bf25"), ("rr10", "bf10"):
            sunk = rows["vol"] + rows[bf] <= rows[rr].abs() / 2
            cause = f"with {bf}, leaves a wing without a positive vol: write one vol point as 0.01 or 1%"
            self.set_aside.append(self.at(sunk, rr, cause))

    def first_alike(self, keys: list[str]) -> pd.Series:
        """For each row, the first one that has the same keys."""
        positions = self.rows.index.to_series()
        return positions.groupby([self.rows[key] for key in keys], dropna=False, sort=False).transform(
            "first"
        )

    def drop_repeats(self) -> None:
        keys = ["contract"] if self.name == "futures" else [*self.rules.owner, *self.rules.point]
        repeated = self.rows.duplicated(keys)
        if not repeated.any():
            return
        first = self.first_alike(keys)
        unread = np.concatenate([faults.row for faults in self.set_aside] + [np.zeros(0, np.int64)])
        comparable = repeated & ~first.index.isin(unread) & ~first.isin(unread)
        conflicts = []
        for column in self.rows.columns.difference(keys):
            own = self.rows[column]
            other = own.loc[first].set_axis(own.index)
            same = (own == other) | (own.isna() & other.isna())
            if own.dtype != object:
                same |= (own - other).abs() <= _SAME_NUMBER * own.abs()
            rows = np.flatnonzero(comparable & ~same)
            causes = [
                f"is {self.show(column, own.iat[i])}, but a duplicate in {self.where(first.iat[i])} has "
                f"{self.show(column, other.iat[i])}: remove one of the conflicting rows"
                for i in rows[:_LISTED_FAULTS]
            ]
            causes += ["conflicts with a duplicate"] * (len(rows) - len(causes))
            conflicts.append(Faults.at(own.index[rows].to_numpy(np.int64), column, causes))
        self.refuse(Faults.join(conflicts))
        self.rows = self.rows[~repeated]

    def show(self, column: str, value: Any) -> str:
        if pd.isna(value):
            return "blank"
        return times.show(value) if isinstance(self.fields[column].kind, Date) else quote(value)

    def check_contracts(self) -> None:
        first = self.first_alike(["underlying", "last_trade_date"])
        self.set_aside.append(
            self.at(
                first != first.index,
                "last_trade_date",
                lambda row: f"is also that of {quote(self.rows.at[first[row], 'contract'])}: which is first?",
            )
        )

    def check_flat_or_curve(self) -> None:
        owner, point = self.rules.owner[0], self.rules.point[0]
        undated = self.rows[point].isna() & self.rows.duplicated(owner, keep=False)
        cause = "is blank, which means flat, but there are dated rows too: give one or the other"
        self.set_aside.append(self.at(undated, point, cause))

    def finish(self) -> Table:
        faults, messages = Faults.join(self.set_aside), {}
        owners = self.everything.loc[faults.row, list(self.rules.owner)].itertuples(index=False)
        for index, names in enumerate(owners):
            owner = names[0] if len(names) == 1 else tuple(sorted(names))
            if owner not in messages:
                messages[owner] = self.message(faults, index)
        rows = self.rows
        if messages:
            keys = rows.set_index(list(self.rules.owner)).index
            faulty = keys.isin(list(messages))
            if self.name == "futures":  # without one contract, an average would roll wrongly
                lost = rows[faulty]
                messages |= {
                    contract: messages[name]
                    for name, contract in zip(lost["underlying"], lost["contract"], strict=True)
                }
            rows = rows[~faulty]
        order = ["last_trade_date"] if self.name == "futures" else self.rules.point
        rows = rows.sort_values([*self.rules.owner, *order], ignore_index=True)
        dates = [column for column in rows.columns if isinstance(self.fields[column].kind, Date)]
        typed = {column: times.as_dates(rows[column].to_numpy()).astype("datetime64[s]") for column in dates}
        return Table(rows.assign(**typed), messages)
