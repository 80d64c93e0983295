"""Today's market, moved as each past day moved."""

import datetime as dt
import os
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.core.arrays import Floats
from sbsm_frame.errors import InputError, quote, warn, warning_once
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.common import days_from
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.history.gaps import Gaps
from sbsm_frame.market.history.moves import MOST_DAYS_BRIDGED, at_constant_maturity, by_nearby_rank
from sbsm_frame.market.history.quotes import MATURITIES, Quotes, past_rows
from sbsm_frame.market.snapshot import Market, curves_of
from sbsm_frame.market.tables.layouts import RULES
from sbsm_frame.market.tables.sources import read_market


class Shifts(NamedTuple):
    """For one keyword of `Market.shocked`."""

    keys: list[Any]
    amounts: Floats  # days x keys

    def on(self, place: int) -> dict[Any, float] | None:
        """None if nothing moves, so that the scenario shares those tables with today's market."""
        amounts = self.amounts[place]
        return dict(zip(self.keys, amounts.tolist(), strict=True)) if amounts.any() else None


@warning_once()
def historical_scenarios(
    path: str | os.PathLike[str],
    valuation_date: Any,
    days: int = 250,
    storage_options: dict[str, Any] | None = None,
) -> dict[dt.date, Market]:
    """Today's market moved as each of the last `days` days moved, keyed by the later date of each move.

    `path` is a market whose tables have an `as_of` history. Prices plus shifts move relatively, vols and
    rates absolutely. Days, names and contracts that the history lacks are warned of.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rows = ["as_of,underlying,currency,spot", "2026-12-17,ABC,USD,80", "2026-12-18,ABC,USD,100"]
    ...     _ = pathlib.Path(folder, "underlyings.csv").write_text("\\n".join(rows))
    ...     moved = historical_scenarios(folder, "2026-12-18", days=1)
    >>> {str(day): round(market.table("underlyings")["spot"].item(), 6) for day, market in moved.items()}
    {'2026-12-18': 125.0}
    """
    tables = read_market(path, storage_options).tables
    return scenarios_from(Market(valuation_date, **tables), tables, days)


def scenarios_from(market: Market, tables: Mapping[str, pa.Table], days: int) -> dict[dt.date, Market]:
    """`tables` are those that `market` was made from, with their history."""
    if isinstance(days, bool) or not isinstance(days, Integral) or days < 1:
        raise InputError(f"the number of days must be a whole number from 1, not {quote(days)}")
    curves = curves_of(market)
    rows = {name: past_rows(name, tables.get(name, _blank(name)), curves) for name in MATURITIES}
    known = np.unique(np.concatenate([own["day"] for own in rows.values()]))
    if len(known) < 2:
        raise InputError(
            f"the market has no history before {curves.today}: give its futures, underlyings, forwards, vols "
            "or rates an as_of column, and rows for earlier days"
        )
    count = min(int(days), len(known) - 1)
    if count < days:
        warn(f"history: it holds only {count:,} of the {days:,} daily moves that were asked for")
    known = known[-(count + 1 + MOST_DAYS_BRIDGED) :]
    quotes = Quotes({name: own[own["day"] >= known[0]] for name, own in rows.items()}, known, curves)
    gaps = Gaps(curves, known, count)
    shifts = {
        "price_changes": _price_shifts(curves, quotes, known, gaps),
        "vols": _vol_shifts(curves, quotes, known, gaps),
        "rates": _rate_shifts(curves, quotes, known, gaps),
    }
    gaps.report()
    scenarios = {}
    for place in range(-count, 0):
        moves: dict[str, Any] = {keyword: own.on(place) for keyword, own in shifts.items()}
        scenarios[curves.today + dt.timedelta(known[place])] = market.shocked(**moves)
    return scenarios


def _blank(table: str) -> pa.Table:
    return pa.table({column: pa.nulls(0) for column in RULES[table].columns})


def _keys(names: list[str], dates: np.ndarray) -> list[Any]:
    return [name if date is None else (name, date) for name, date in zip(names, dates.tolist(), strict=True)]


def _ranks(curves: Curves) -> Floats:
    """Per id of the directory: 1 for a front contract, and NaN for all but the contracts still trading."""
    last_day = pd.Series(curves.directory.last_trade_day)
    return last_day.where(last_day >= 0).groupby(curves.directory.root).rank(method="first").to_numpy()


def _price_shifts(curves: Curves, quotes: Quotes, days: Floats, gaps: Gaps) -> Shifts:
    directory, today = curves.directory, curves.prices.quotes
    name = np.array([directory.ids.get(factor, UNKNOWN) for factor in today.factors], np.int64)
    root, rank, maturity = directory.root[name], _ranks(curves)[name], np.nan_to_num(today.days)
    shifted, size = curves.prices.levels + directory.shift[name], np.zeros((len(days), len(name)))
    is_quoted = (root != UNKNOWN) & ~np.isnan(shifted)
    on_curve, is_contract = is_quoted & (name < directory.first_contract), is_quoted & (rank > 0)
    for chosen, points, move, x in (
        (on_curve, quotes.prices, at_constant_maturity, maturity),
        (is_contract, quotes.contracts, by_nearby_rank, rank),
    ):
        moves = move(points, root[chosen], x[chosen], days)
        size[:, chosen] = np.nan_to_num(moves.size)
        # A spot beside a strip of futures prices nothing, so it needs no history.
        is_read = is_contract[chosen] | ~curves.prices.is_strip[root[chosen]]
        gaps.of_prices(name[chosen], moves, is_read, points[points["not_positive"]])
    moving = np.flatnonzero((on_curve | is_contract) & (shifted > 0))
    keys = _keys([today.factors[quote] for quote in moving], today.dates()[moving])
    return Shifts(keys, np.expm1(size[:, moving]) * shifted[moving])


def _vol_shifts(curves: Curves, quotes: Quotes, days: Floats, gaps: Gaps) -> Shifts:
    directory, rows = curves.directory, curves.tables["vols"].rows
    rows = rows[rows["underlying"].isin(directory.ids)].drop_duplicates(["underlying", "expiry"])
    name = rows["underlying"].map(directory.ids).to_numpy(np.int64)
    root, rank, size = directory.root[name], _ranks(curves)[name], np.zeros((len(days), len(name)))
    maturity = np.nan_to_num(days_from(curves.today, rows["expiry"]))
    for chosen, points, move, x in (
        (name < directory.first_contract, quotes.vols, at_constant_maturity, maturity),
        (rank > 0, quotes.contract_vols, by_nearby_rank, rank),
    ):
        if len(points):
            moves = move(points, root[chosen], x[chosen], days)
            size[:, chosen] = np.nan_to_num(moves.size)
            gaps.of_vols(name[chosen], moves)
    return Shifts(_keys(rows["underlying"].tolist(), rows["expiry"].to_numpy("datetime64[D]")), size)


def _rate_shifts(curves: Curves, quotes: Quotes, days: Floats, gaps: Gaps) -> Shifts:
    rows = curves.tables["rates"].rows
    currency = pd.Index(quotes.currencies).get_indexer(rows["currency"])
    maturity = np.nan_to_num(days_from(curves.today, rows["date"]))
    moves = at_constant_maturity(quotes.rates, currency, maturity, days)
    if len(quotes.rates):
        gaps.of_rates(rows["currency"].tolist(), moves)
    keys = _keys(rows["currency"].tolist(), rows["date"].to_numpy("datetime64[D]"))
    return Shifts(keys, np.nan_to_num(moves.size))
