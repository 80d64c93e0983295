"""Gives a name one spelling across a market's tables, where they differ only in case."""

from collections.abc import Mapping
from typing import Any

from sbsm_frame.errors import InputError, printable
from sbsm_frame.market.curves.names import Spellings, market_names
from sbsm_frame.market.tables.loading import Table

_KEYS = {
    "forwards": ["underlying", "date"],
    "futures": ["underlying", "last_trade_date"],
    "vols": ["underlying", "expiry", "strike", "moneyness", "delta"],
    "dividends": ["underlying", "ex_date"],
    "fixings": ["underlying", "date"],
    "correlations": ["underlying_a", "underlying_b"],
}


def respell(tables: Mapping[str, Table]) -> dict[str, Table]:
    """The tables with every name spelt as the underlyings and futures tables spell it."""
    spelling = Spellings(market_names(tables))
    return {**tables, **{name: _respell(name, tables[name], spelling) for name in _KEYS}}


def _respell(name: str, table: Table, spelling: Spellings) -> Table:
    def spell(key: Any) -> Any:
        return tuple(sorted(map(spelling, key))) if isinstance(key, tuple) else spelling(key)

    rows, key = table.rows, _KEYS[name]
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
    return Table(rows, {spell(name): message for name, message in table.faults.items()})
