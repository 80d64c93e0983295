"""Gives a name one spelling across a market's tables, where they differ only in case."""

from collections.abc import Iterable, Mapping
from typing import Any

from sbsm_frame.errors import InputError, printable
from sbsm_frame.market.tables.layouts import RULES
from sbsm_frame.market.tables.table import Table

_RESPELT = ("forwards", "futures", "vols", "correlations", "fixings", "dividends")


class Spellings:
    """Finds a name as written or, where that leaves no doubt, in another case."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        self._folded: dict[str, str | None] = {}
        for name in self._exact:
            self._folded[name.casefold()] = None if name.casefold() in self._folded else name

    def __call__(self, name: str) -> str:
        return name if name in self._exact else self._folded.get(name.casefold()) or name


def market_names(tables: Mapping[str, Table]) -> list[str]:
    underlyings, futures = tables["underlyings"], tables["futures"]
    return [*underlyings.rows["underlying"], *underlyings.faults, *futures.rows["contract"]]


def respell(tables: Mapping[str, Table]) -> dict[str, Table]:
    """The tables with every name spelt as the underlyings and futures tables spell it."""
    spelling = Spellings(market_names(tables))
    return {**tables, **{name: _respell(name, tables[name], spelling) for name in _RESPELT}}


def _respell(name: str, table: Table, spelling: Spellings) -> Table:
    def spell(key: Any) -> Any:
        return tuple(sorted(map(spelling, key))) if isinstance(key, tuple) else spelling(key)

    rows, key = table.rows, RULES[name].order
    columns = [column for column in key if column.startswith("underlying")]
    written = {text for column in columns for text in rows[column].unique()}
    if any(spelling(text) != text for text in written):
        rows = rows.assign(**{column: rows[column].map(spelling).astype(object) for column in columns})
        if name == "correlations":
            ordered = rows[key].to_numpy(copy=True)
            ordered.sort(axis=1)
            rows[key] = ordered
            rows = rows[ordered[:, 0] != ordered[:, 1]]
        rows = rows.drop_duplicates().sort_values(key, ignore_index=True)
        clashes = rows[rows.duplicated(key)]
        if len(clashes):
            where = printable(", ".join(str(value) for value in clashes[key].iloc[0]))
            raise InputError(f"{name}: rows for {where} conflict; their names differ only in case")
    return table._replace(rows=rows, faults={spell(name): message for name, message in table.faults.items()})
