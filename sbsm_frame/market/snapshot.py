"""The `Market` that users hold."""

import datetime as dt
import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NoReturn, Self

import numpy as np
import pandas as pd

from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells import read_date
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.rolling import rolled_tables
from sbsm_frame.market.shocks import Shock, Shocks, check_sticky, shocked_curves
from sbsm_frame.market.smile_views import model_vol, plot_smile, smile_table
from sbsm_frame.market.tables import Table
from sbsm_frame.market.tables.layouts import RULES, SHOWN_IF_USED
from sbsm_frame.market.tables.loading import completed, load_tables
from sbsm_frame.market.tables.sources import read_market


class Market:
    """One day's quotes, calendars and fixings. It cannot be changed, and keeps its own copy of each table.

    Each table is a pandas DataFrame or an Arrow table; give only those that the book needs. Vols, rates
    and yields are decimals per year, rates continuously compounded. A table that contradicts itself raises
    `InputError`; a fault in one name's data fails only the trades that use it.

    >>> market = Market(
    ...     "2026-12-18",
    ...     underlyings=pd.DataFrame({"underlying": ["ABC"], "currency": "USD", "spot": 100.0}),
    ...     vols=pd.DataFrame({"underlying": ["ABC"], "vol": 0.2}),
    ...     rates=pd.DataFrame({"currency": ["USD"], "rate": 0.04}),
    ... )
    >>> market
    Market(2026-12-18, rows: underlyings 1, vols 1, rates 1)
    """

    _date: dt.date
    _tables: dict[str, Table]

    _origin: "Market | None" = None  # the market that this one was shocked from

    def __init__(
        self,
        valuation_date: Any,
        *,
        underlyings: Any = None,
        forwards: Any = None,
        futures: Any = None,
        vols: Any = None,
        correlations: Any = None,
        rates: Any = None,
        fixings: Any = None,
        holidays: Any = None,
        dividends: Any = None,
    ) -> None:
        today = read_date(valuation_date, "valuation_date")
        given = {
            "underlyings": underlyings,
            "forwards": forwards,
            "futures": futures,
            "vols": vols,
            "correlations": correlations,
            "rates": rates,
            "fixings": fixings,
            "holidays": holidays,
            "dividends": dividends,
        }
        self.__dict__.update(_date=today, _tables=load_tables(given, today))

    @classmethod
    def read(cls, path: Any, valuation_date: Any, storage_options: dict[str, Any] | None = None) -> Self:
        """The market at a path or fsspec URL: a folder with a file per table, or one xlsx workbook.

        >>> Market.read("data/desk/market", "2026-12-18").valuation_date
        datetime.date(2026, 12, 18)
        """
        today = read_date(valuation_date, "valuation_date")
        return cls(today, **read_market(path, storage_options).tables)

    @property
    def valuation_date(self) -> dt.date:
        """The day that the quotes are for."""
        return self._date

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 hash of the valuation date and of every row in use."""
        digest = hashlib.sha256(self._date.isoformat().encode())
        for name, table in self._tables.items():
            if name == "dividends" and not len(table.rows) and not table.faults:
                continue  # as with the columns that are shown only if used
            digest.update(repr((name, len(table.rows), sorted(map(repr, table.faults.items())))).encode())
            for label, column in self.table(name).items():
                if label in SHOWN_IF_USED:
                    digest.update(str(label).encode())
                if column.dtype.kind == "M":
                    digest.update(column.to_numpy("datetime64[s]").tobytes())
                elif column.dtype.kind == "f":
                    digest.update(np.nan_to_num(column.to_numpy(), nan=np.inf).tobytes())
                else:
                    digest.update(ascii(column.tolist()).encode())
        return digest.hexdigest()

    def table(self, name: str) -> pd.DataFrame:
        """A copy of one table's rows as they are used: typed, sorted, and for the valuation date only.

        >>> Market.read("data/desk/market", "2026-12-18").table("rates")["rate"].tolist()
        [0.021, 0.04258, 0.04114, 0.03881, 0.03532]
        """
        if name not in RULES:
            raise InputError(f"a market has no table {quote(name)}; its tables are {', '.join(RULES)}")
        rows = self._tables[name].rows
        return rows.drop(columns=[c for c in rows if c in SHOWN_IF_USED and rows[c].isna().all()])

    def shocked(
        self,
        *,
        prices: Shock = None,
        price_changes: Shock = None,
        vols: Shock = None,
        correlations: Shock = None,
        rates: Shock = None,
        skew: Shock = None,
        curvature: Shock = None,
        sticky: Literal["moneyness", "strike"] = "moneyness",
    ) -> Self:
        """A new market with quotes moved. Each keyword takes one number for all, or a dict by name.

        `prices` moves spots, forwards and futures by that share of their absolute size, so 0.1 is 10% up.
        `price_changes`, `vols`, `correlations` (by pair of names) and `rates` (by currency) move by the
        amount itself, so 0.01 of a vol is one point. A key of (name, date) moves one pillar, and it or a
        contract's own entry replaces the underlying's. Fixings stay as they are.

        `skew` and `curvature` move smiles by that much of their 25-delta risk reversal and butterfly.
        As forwards move, a smile keeps its vol at each moneyness, or with `sticky="strike"` at each strike.

        >>> market = Market.read("data/desk/market", "2026-12-18")
        >>> moved = market.shocked(prices={"WTI": -0.5}, correlations={("WTI", "BRENT"): -0.04})
        >>> float(moved.table("futures").set_index("contract").loc["WTI_2027_01", "price"])
        33.0
        """
        moves = Shocks(
            prices, price_changes, vols, correlations, rates, skew, curvature, check_sticky(sticky)
        )
        return self._of(shocked_curves(self._curves, moves), self._origin or self)

    def smiles(self) -> pd.DataFrame:
        """A row per quote of every smile: `underlying`, `expiry`, `strike`, `vol` and `fitted_vol`.

        >>> found = Market.read("data/sample/market", "2026-12-18").smiles()
        >>> bool((found["fitted_vol"] - found["vol"]).abs().max() < 0.001)
        True
        """
        return smile_table(self._curves)

    def vol(self, name: str, expiry: Any, strike: Any) -> Any:
        """The model's Black vol, a decimal per year, for an expiry as a date or in years.

        `strike` may be one number or an array. With a shift the vol is that of forward + shift.

        >>> round(Market.read("data/desk/market", "2026-12-18").vol("EQ1", "2027-02-16", 65.0), 4)
        0.3036
        """
        return model_vol(self._curves, name, expiry, strike)

    def plot_smile(self, name: str, ax: Any = None) -> Any:
        """Draw a name's quotes and fitted vols against strike, a line per expiry, and return the axes.

        >>> Market.read("data/sample/market", "2026-12-18").plot_smile("WTI").get_xlabel()
        'strike'
        """
        return plot_smile(self._curves, name, ax)

    @classmethod
    def _of(cls, curves: Curves, origin: "Market | None" = None) -> Self:
        market = cls.__new__(cls)
        market.__dict__.update(_date=curves.today, _tables=curves.tables, _curves=curves, _origin=origin)
        return market

    @classmethod
    def _from_tables(cls, today: dt.date, tables: Mapping[str, Table]) -> Self:
        market = cls.__new__(cls)
        market.__dict__.update(_date=today, _tables=completed(tables))
        return market

    @cached_property
    def _curves(self) -> Curves:
        return Curves(self._tables, self._date)

    @cached_property
    def _next_day_curves(self) -> Curves:
        return Curves(rolled_tables(self._curves, np.array([0])), self._date + dt.timedelta(1))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_tables, (self._date, self._tables)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Market cannot be changed; make a new one, or use shocked()")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __dask_tokenize__(self) -> str:
        return self.fingerprint

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {len(t.rows):,}" for name, t in self._tables.items() if len(t.rows))
        return f"Market({self._date}, rows: {counts or 'none'})"


def nudged_market(market: Market, quote: int, share: float) -> tuple[Market, float]:
    """One price quote moved by a share of itself plus its shift, under sticky strikes; and that amount."""
    curves = market._curves
    quotes, directory = curves.prices.quotes, curves.directory
    name, dates = quotes.factors[quote], quotes.dates().tolist()
    amount = float(share * (curves.prices.levels[quote] + directory.shift[directory.ids[name]]))
    pillars = [
        (name, date) for factor, date in zip(quotes.factors, dates, strict=True) if factor == name and date
    ]
    moves = dict.fromkeys(pillars, 0.0) | {(name, dates[quote]) if dates[quote] else name: amount}
    return market.shocked(price_changes=moves, sticky="strike"), amount


def market_of(curves: Curves) -> Market:
    """The market that has these curves."""
    return Market._of(curves)


def unread_columns_of(market: Market) -> dict[str, list[str]]:
    """The columns that were given and not read, for each table that had any."""
    return {name: list(table.unread) for name, table in market._tables.items() if table.unread}


def share_layout(one: Market, other: Market) -> bool:
    """Whether they differ only in the numbers of their quotes, being shocks of one market or of its equal."""
    if one._curves.directory is other._curves.directory:
        return True
    return one._date == other._date and (one._origin or one) == (other._origin or other)


def curves_of(market: Market) -> Curves:
    """The market as arrays, built on first use."""
    return market._curves


def next_day_curves_of(market: Market) -> Curves:
    """The same quotes one calendar day later, with today's prices as today's missing fixings."""
    return market._next_day_curves
