"""Moves the quotes in a market's tables."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats
from sbsm_frame.errors import InputError, quote, warn
from sbsm_frame.inputs.cells import Currency, read_date
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.surfaces import Sticky
from sbsm_frame.market.smile_shocks import at_same_moneyness, at_same_strikes, own_rows, reshaped
from sbsm_frame.market.smiles import Direction
from sbsm_frame.market.tables.kinds import Pillar
from sbsm_frame.market.tables.name_case import Spellings, market_names

Shock = float | Mapping[Any, float] | None
PRICE_COLUMNS = {"underlyings": "spot", "forwards": "forward", "futures": "price"}


class Shocks(NamedTuple):
    """The keywords of `Market.shocked`."""

    prices: Shock = None
    price_changes: Shock = None
    vols: Shock = None
    correlations: Shock = None
    rates: Shock = None
    skew: Shock = None
    curvature: Shock = None
    sticky: Sticky = "moneyness"


def check_sticky(sticky: Any) -> Sticky:
    if not isinstance(sticky, str) or sticky not in ("moneyness", "strike"):
        raise InputError(f"sticky must be 'moneyness' or 'strike', not {quote(sticky)}")
    return "strike" if sticky == "strike" else "moneyness"


def shocked_curves(curves: Curves, shocks: Shocks) -> Curves:
    """The tables are not validated again: a quote moved out of range fails only its own trades."""
    tables = curves.tables
    names = market_names(tables)
    moved: dict[str, pd.DataFrame] = {}
    if shocks.prices is not None or shocks.price_changes is not None:
        moved |= _moved_prices(curves, shocks, names)
    if shocks.rates is not None:
        frame = tables["rates"].rows
        moves = _Moves("rates", shocks.rates, curves.today, [*frame["currency"], *tables["rates"].faults])
        moved["rates"] = frame.assign(
            rate=frame["rate"] + moves.of(frame["currency"], _dated(frame, "currency", "date"))
        )
        moves.check_used()
    if shocks.correlations is not None:
        frame = tables["correlations"].rows
        pairs = list(zip(frame["underlying_a"], frame["underlying_b"], strict=True))
        moves = _Moves(
            "correlations", shocks.correlations, curves.today, names, [*pairs, *tables["correlations"].faults]
        )
        moved["correlations"] = frame.assign(correlation=frame["correlation"] + moves.of(pairs))
    changed = {name: tables[name]._replace(rows=rows) for name, rows in moved.items()}
    curves = _moved_vols(curves, shocks, names)
    if not curves.vols.has_smile.any() or not changed.keys() - {"correlations"}:
        return curves.requoted(changed)
    after = curves.requoted(changed, same_vols=True)
    rows = (at_same_strikes if shocks.sticky == "strike" else at_same_moneyness)(curves, after)
    # Rates move the strikes of spot deltas, and a forward that was not positive may have become so.
    same = shocks.sticky == "moneyness" and "rates" not in changed and not curves.vols.unusable
    return after.requoted({"vols": tables["vols"]._replace(rows=rows)}, same_vols=same)


def _moved_vols(curves: Curves, shocks: Shocks, names: list[str]) -> Curves:
    for keyword, direction in ("skew", Direction.SKEW), ("curvature", Direction.CURVATURE), ("vols", None):
        if (shock := getattr(shocks, keyword)) is None:
            continue
        moves, directory, table = (
            _Moves(keyword, shock, curves.today, names),
            curves.directory,
            curves.tables["vols"],
        )
        frame = _with_own_vols(curves, [key for key in moves.by_key if isinstance(key, str)])
        roots = [directory.names[directory.root[directory.find(name)]] for name in frame["underlying"]]
        size = moves.of(roots, frame["underlying"], _dated(frame, "underlying", "expiry"))
        moves.check_used()
        if direction is None:
            frame = frame.assign(vol=frame["vol"] + size)
        else:
            if size.any() and not curves.vols.has_smile.any():
                warn(f"{keyword}: the market has no smile, so nothing moves")
            frame = reshaped(curves.requoted({"vols": table._replace(rows=frame)}), direction, size)
        curves = curves.requoted({"vols": table._replace(rows=frame)})
    return curves


def _moved_prices(curves: Curves, shocks: Shocks, names: list[str]) -> dict[str, pd.DataFrame]:
    relative, absolute = (
        _Moves(keyword, {} if (shock := getattr(shocks, keyword)) is None else shock, curves.today, names)
        for keyword in ("prices", "price_changes")
    )
    if (largest := max(map(abs, [relative.default, *relative.by_key.values()]))) > 1:
        warn(
            f"prices: {largest:g} moves a price by {largest:.0%} of itself. Write {largest / 100:g} for "
            f"{largest:g}%, or use price_changes= for an amount"
        )
    moved = {}
    for table, column in PRICE_COLUMNS.items():
        frame = curves.tables[table].rows
        keys: list[Iterable[Any]] = [frame["underlying"].tolist()]
        if table == "forwards":
            keys.append(_dated(frame, "underlying", "date"))
        if table == "futures":
            keys += [_dated(frame, "underlying", "last_trade_date"), frame["contract"].tolist()]
        price = frame[column].to_numpy()
        moved[table] = frame.assign(
            **{column: price + relative.of(*keys) * np.abs(price) + absolute.of(*keys)}
        )
    relative.check_used()
    absolute.check_used()
    return moved


def _dated(frame: pd.DataFrame, owner: str, date: str) -> list[tuple[str, dt.date | None]]:
    return list(zip(frame[owner].tolist(), frame[date].to_numpy("datetime64[D]").tolist(), strict=True))


class _Moves:
    """One keyword of `Market.shocked`: a move for everything, or moves by name, pillar or pair."""

    def __init__(
        self, keyword: str, shock: Any, today: dt.date, names: list[str], pairs: list[Any] | None = None
    ) -> None:
        self.by_key: dict[Any, float] = {}
        self.default = 0.0
        self._keyword, self._unused = keyword, dict[Any, Any]()  # pillars are known only once they are met
        if not isinstance(shock, Mapping | pd.Series):
            self.default = _number(keyword, shock)
            return
        spelling, known = Spellings(names), set(names if pairs is None else pairs)

        def spelt(name: Any) -> str:
            return spelling(
                Currency().spelling(str(name).strip()) if keyword == "rates" else str(name).strip()
            )

        for given, size in shock.items():
            is_pair = isinstance(given, tuple | frozenset) and len(given) == 2
            key: Any
            if pairs is not None and not is_pair:
                raise InputError(f"{keyword}: a key must be a pair of names, not {quote(given)}")
            if pairs is None and is_pair:
                name, date = given
                key = spelt(name), read_date(date, f"{keyword}: the pillar of {quote(name)}", Pillar(today))
                self._unused[key] = given
            elif (key := tuple(sorted(map(spelt, given))) if is_pair else spelt(given)) not in known:
                raise self._nothing_for(given)
            if self.by_key.setdefault(key, _number(keyword, size)) != size:
                raise InputError(f"{keyword}: {quote(given)} is given two different moves")

    def of(self, *keys: Iterable[Any]) -> Floats:
        """The move for each row, which has a key in each list. A later key, being finer, comes first."""
        columns = [list(column) for column in keys]
        moves = [self.default] * len(columns[0])
        for column in columns if self.by_key else ():
            moves = [self.by_key.get(key, move) for key, move in zip(column, moves, strict=True)]
            for key in self._unused.keys() & column:
                del self._unused[key]
        return np.array(moves, float)

    def check_used(self) -> None:
        for given in self._unused.values():
            raise self._nothing_for(given)

    def _nothing_for(self, given: Any) -> InputError:
        return InputError(f"{self._keyword}: the market has nothing to move for {quote(given)}")


def _number(keyword: str, size: Any) -> float:
    if isinstance(size, bool) or not isinstance(size, Real) or not math.isfinite(size):
        raise InputError(f"{keyword}: a move must be a finite number, not {quote(size)}")
    return float(size)


def _with_own_vols(curves: Curves, names: list[str]) -> pd.DataFrame:
    """The vol rows, and more for each named contract that has none, so that it can move alone."""
    rows = curves.tables["vols"].rows
    quoted = set(rows["underlying"])
    ids = [curves.directory.find(name) for name in names if name not in quoted]
    ids = [i for i in ids if i >= curves.directory.first_contract and not curves.vols.curves[i].problem]
    return with_rows(rows, pd.concat([own_rows(curves, i) for i in ids])) if ids else rows


def with_rows(rows: pd.DataFrame, added: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """A table with more rows for some underlyings, each after those it already has."""
    more = pd.DataFrame(added).reindex(columns=rows.columns).astype(rows.dtypes.to_dict())
    return pd.concat([rows, more]).sort_values("underlying", kind="stable", ignore_index=True)
