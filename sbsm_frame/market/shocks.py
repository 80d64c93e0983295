"""Moves the quotes in a market's tables."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats
from sbsm_frame.errors import InputError, quote
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.names import Spellings, market_names
from sbsm_frame.market.tables.loading import Table

Shock = float | Mapping[Any, float] | None


def shock_tables(
    tables: Mapping[str, Table], curves: Curves, prices: Shock, vols: Shock, correlations: Shock, rates: Shock
) -> dict[str, Table]:
    """New tables. They are not validated again: a quote moved out of range fails only its own trades."""
    rows = {name: table.rows for name, table in tables.items()}
    names = market_names(tables)

    if prices is not None:
        moves = _Moves("prices", prices, names)
        for table, column in ("underlyings", "spot"), ("forwards", "forward"), ("futures", "price"):
            frame = rows[table]
            share = moves.of(frame["underlying"], frame["contract"] if table == "futures" else None)
            rows[table] = frame.assign(**{column: frame[column] + share * frame[column].abs()})

    if vols is not None:
        moves = _Moves("vols", vols, names)
        frame = _with_own_vols(tables["vols"], curves, list(moves.by_name))
        directory = curves.directory
        roots = [directory.names[directory.root[directory.find(name)]] for name in frame["underlying"]]
        rows["vols"] = frame.assign(vol=frame["vol"] + moves.of(roots, frame["underlying"]))

    if correlations is not None:
        frame = rows["correlations"]
        pairs = list(zip(frame["underlying_a"], frame["underlying_b"], strict=True))
        moves = _Moves("correlations", correlations, names, [*pairs, *tables["correlations"].faults])
        rows["correlations"] = frame.assign(correlation=frame["correlation"] + moves.of(pairs))

    if rates is not None:
        frame = rows["rates"]
        moves = _Moves("rates", rates, [*frame["currency"], *tables["rates"].faults])
        rows["rates"] = frame.assign(rate=frame["rate"] + moves.of(frame["currency"]))

    return {name: Table(rows[name], table.faults) for name, table in tables.items()}


class _Moves:
    """One keyword of `Market.shocked`: a move for everything, or moves by name."""

    def __init__(self, keyword: str, shock: Any, names: list[str], pairs: list[Any] | None = None) -> None:
        self.by_name: dict[Any, float] = {}
        self._default = 0.0
        if not isinstance(shock, Mapping | pd.Series):
            self._default = _number(keyword, shock)
            return
        spelling, known = Spellings(names), set(names if pairs is None else pairs)
        for given, size in shock.items():
            key: Any
            if pairs is None:
                key = spelling(str(given).strip())
            elif isinstance(given, tuple | frozenset) and len(given) == 2:
                key = tuple(sorted(spelling(str(name).strip()) for name in given))
            else:
                raise InputError(f"{keyword}: a key must be a pair of names, not {quote(given)}")
            if key not in known:
                raise InputError(f"{keyword}: the market has nothing to move for {quote(given)}")
            if self.by_name.setdefault(key, _number(keyword, size)) != size:
                raise InputError(f"{keyword}: {quote(given)} is given two different moves")

    def of(self, keys: Any, finer_keys: Any = None) -> Floats:
        """The move for each key, unless its finer key (a contract within an underlying) has its own."""
        moves = [self.by_name.get(key, self._default) for key in keys]
        if finer_keys is not None:
            moves = [self.by_name.get(key, move) for key, move in zip(finer_keys, moves, strict=True)]
        return np.array(moves, float)


def _number(keyword: str, size: Any) -> float:
    if isinstance(size, bool) or not isinstance(size, Real) or not math.isfinite(size):
        raise InputError(f"{keyword}: a move must be a finite number, not {quote(size)}")
    return float(size)


def _with_own_vols(table: Table, curves: Curves, names: list[str]) -> pd.DataFrame:
    """The vol rows, and one more for each named contract that has none, so that it can move alone."""
    quoted = set(table.rows["underlying"])
    ids = [curves.directory.find(name) for name in names if name not in quoted]
    ids = [i for i in ids if i >= curves.directory.first_contract and not curves.vols.curves[i].problem]
    if not ids:
        return table.rows
    added = {
        "underlying": [curves.directory.names[i] for i in ids],
        "vol": [curves.vols.curves[i].pieces[0].vol for i in ids],
    }
    return with_rows(table.rows, added)


def with_rows(rows: pd.DataFrame, added: Mapping[str, Any]) -> pd.DataFrame:
    """A table with more rows for some underlyings, each after those it already has."""
    more = pd.DataFrame(added).reindex(columns=rows.columns).astype(rows.dtypes.to_dict())
    return pd.concat([rows, more]).sort_values("underlying", kind="stable", ignore_index=True)
