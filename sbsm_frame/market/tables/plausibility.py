"""Likely mistakes in a market whose tables are each in order. They only warn, and no number changes.

A warning that always fires is ignored, so every threshold lies well beyond what real markets do.
"""

import datetime as dt
import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.errors import LISTED_ITEMS, listed, quote
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.market.tables import contract_runs
from sbsm_frame.market.tables.built_in_calendars import built_in, open_days
from sbsm_frame.market.tables.layouts import RULES, SMILE_POINTS
from sbsm_frame.market.tables.table import Table

Tables: TypeAlias = Mapping[str, Table]

_AGREEING = 1.5  # two numbers within this ratio agree
_STRAY = 3.0  # a number this many times off two neighbours that agree is out of line
_OTHER_UNIT = 5.0  # the same for fixings, which can spike, and for a price against those of other tables
_CLIFF = 30.0  # between any two neighbours: under the 42 gallons of a barrel and the 100 cents of a dollar
_SMALL_RATE_MOVE = 0.02  # near zero, the ratio of two rates means nothing
_RECENT = np.timedelta64(30, "D")
_LOW_RATE_CURRENCIES = ("USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK", "SGD")
_HIGH_RATE = 0.2
_USUAL_VOLS = 0.005, 3.0
_OPTION_LEAD = np.timedelta64(7, "D")  # listed options expire up to this long before their contract
_HOLIDAY_HORIZON = np.timedelta64(90, "D")


def doubts(tables: Tables, valuation_date: dt.date) -> list[str]:
    today = np.datetime64(valuation_date, "D")
    checks: tuple[Callable[[Tables, np.datetime64], Iterable[str]], ...] = (
        _unmatched_names,
        _reversed_pairs,
        _missing_contracts,
        _late_option_expiries,
        _unstated_option_expiries,
        _columns_in_other_units,
        _prices_in_other_units,
        _stray_values,
        _misused_calendars,
    )
    return [doubt for check in checks for doubt in check(tables, today)]


def _hint(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one may be a slip for."""
    folded = {other.casefold(): other for other in known}
    close = [other for other in folded if other in name.casefold().replace("_", " ").split()]
    close = close or difflib.get_close_matches(name.casefold(), folded, 1)
    return folded[close[0]] if close else None


def _unmatched_names(tables: Tables, today: np.datetime64) -> Iterator[str]:
    underlyings = {*tables["underlyings"].rows["underlying"], *tables["underlyings"].faults}
    if not underlyings:  # then every trade that names anything fails
        return
    futures = tables["futures"]
    contracts = set(futures.rows["contract"])
    if not underlyings.isdisjoint(futures.faults):  # its contracts went with it, and that has been said
        contracts.update(futures.faults)
    prefixes = {contract[:2] for contract in contracts}
    for table in ("forwards", "futures", "dividends", "vols", "correlations", "fixings"):
        known = underlyings if table in ("forwards", "futures", "dividends") else underlyings | contracts
        names = {name for owner in RULES[table].owner for name in tables[table].rows[owner].unique()} - known
        if table == "fixings":  # they outlive their contracts
            names = {name for name in names if not (name[:2] in prefixes and any(map(str.isdigit, name)))}
        if names:
            hints = ((name, _hint(name, known)) for name in sorted(names)[:LISTED_ITEMS])
            shown = [quote(name) + (f" (is {quote(hint)} meant?)" if hint else "") for name, hint in hints]
            yield (
                f"{table} table: the rows of {listed(shown, count=len(names))} are not used, as the market "
                "has no such underlying. Correct the name, or add it to the underlyings table"
            )


def _reversed_pairs(tables: Tables, today: np.datetime64) -> Iterator[str]:
    rows = tables["underlyings"].rows
    for name, quoted, base in zip(
        *(rows[c].tolist() for c in ("underlying", "currency", "base_currency")), strict=True
    ):
        if isinstance(base, str) and fold(name).startswith(fold(f"{quoted}{base}")):
            yield (
                f"underlyings table: {quote(name)} is read as {quote(quoted)} per {quote(base)}, the "
                "opposite of what its name says. Are currency and base_currency swapped?"
            )


def _missing_contracts(tables: Tables, today: np.datetime64) -> Iterator[str]:
    rows = tables["futures"].rows
    names, contracts, dates = (rows[c].to_numpy() for c in ("underlying", "contract", "last_trade_date"))
    found = [
        f"{quote(names[at])} between {quote(contracts[at])} and {quote(contracts[at + 1])}"
        for run in np.split(np.arange(len(rows)), np.flatnonzero(names[1:] != names[:-1]) + 1)
        for at in run[list(contract_runs.gaps(dates[run]))]
        if today < dates[at + 1] <= dates[at] + np.timedelta64(contract_runs.LONGEST_GAP_DAYS, "D")
    ]
    if found:
        yield (
            f"futures table: a contract seems to be missing from the regular run of {listed(found)}. "
            "Observations in a gap read the contract after it: add the missing one"
        )


def _late_option_expiries(tables: Tables, today: np.datetime64) -> Iterator[str]:
    rows = tables["futures"].rows
    late = rows["contract"].to_numpy()[rows["option_expiry"].to_numpy() > rows["last_trade_date"].to_numpy()]
    if len(late):
        shown = listed(list(map(quote, late)))
        yield f"futures table: option_expiry is after last_trade_date for {shown}: are the two swapped?"


def _unstated_option_expiries(tables: Tables, today: np.datetime64) -> Iterator[str]:
    futures, vols = tables["futures"].rows, tables["vols"].rows
    if not len(futures) or not len(smiled := vols[vols[[*SMILE_POINTS, "rr25"]].notna().any(axis=1)]):
        return
    for name, rows in futures[futures["option_expiry"].isna()].groupby("underlying"):
        expiries = np.unique(smiled["expiry"][smiled["underlying"] == name].to_numpy())
        lead = rows["last_trade_date"].to_numpy() - expiries[:, None]
        if len(expiries) > 1 and ((lead > 0 * lead) & (lead <= _OPTION_LEAD)).any(axis=1).all():
            yield (
                f"futures table: every smile of {quote(name)} expires a few days before a contract that has "
                "no option_expiry, so options do not quite return those quotes. Give each its option_expiry"
            )


def _columns_in_other_units(tables: Tables, today: np.datetime64) -> Iterator[str]:
    rates, vols, underlyings = (tables[name].rows for name in ("rates", "vols", "underlyings"))
    rate, vol, dividend_yield = rates["rate"], vols["vol"], underlyings["dividend_yield"]
    is_high = (rate.abs() > _HIGH_RATE) & rates["currency"].isin(_LOW_RATE_CURRENCIES)
    for table, column, doubtful in (
        ("rates", "rate", is_high),
        (
            "underlyings",
            "dividend_yield",
            (dividend_yield > _HIGH_RATE) & (dividend_yield.median() > _HIGH_RATE),
        ),
        ("vols", "vol", (vol > 0) & (vol.min() > _USUAL_VOLS[1] or vol.max() < _USUAL_VOLS[0])),
        ("vols", "bf25", vols["bf25"] > vol / 2),
    ):
        if doubtful.any():
            found = tables[table].rows[doubtful].drop_duplicates(RULES[table].owner[0])
            cells = found[[RULES[table].owner[0], column]].to_numpy()
            shown = listed([f"{quote(name)} at {100 * value:g}%" for name, value in cells])
            yield f"{table} table: column {column} puts {shown}. Is it in another unit? Write 1% as 0.01"


def _unshifted(tables: Tables, table: str) -> Bools:
    """Which rows are of prices that stay above zero, so that their ratios mean something."""
    underlyings = tables["underlyings"].rows
    shifted = underlyings["underlying"].to_numpy()[np.abs(underlyings["shift"].to_numpy()) > 0]
    return ~tables[table].rows["underlying"].isin(shifted).to_numpy()


def _prices_in_other_units(tables: Tables, today: np.datetime64) -> Iterator[str]:
    """Cents against dollars, or strikes in per cent: each name's numbers against its nearest price."""

    def by_name(table: str, column: str, since: str | None = None) -> dict[str, list[float]]:
        rows, found = tables[table].rows, dict[str, list[float]]()
        if len(rows):
            values = rows[column].to_numpy()
            kept = (values > 0) & _unshifted(tables, table)
            if since:
                kept &= rows[since].to_numpy() >= today - _RECENT
            for name, value in zip(rows["underlying"].to_numpy()[kept], values[kept].tolist(), strict=True):
                found.setdefault(name, []).append(value)
        return found

    spots = by_name("underlyings", "spot")
    prices = spots | by_name("forwards", "forward", "date") | by_name("futures", "price", "last_trade_date")
    for table, column, values, least in (
        ("underlyings", "spot", spots, 1 / _OTHER_UNIT),
        ("fixings", "value", by_name("fixings", "value", "date"), 1 / _OTHER_UNIT),
        ("vols", "strike", by_name("vols", "strike"), 1 / _OTHER_UNIT),
        ("dividends", "amount", by_name("dividends", "amount", "ex_date"), 0.0),
    ):
        most = _OTHER_UNIT if least else 1 / _STRAY
        typical = {name: sorted(found)[len(found) // 2] for name, found in values.items() if name in prices}
        shown = [
            f"{value:g} for {quote(name)}, whose price is {prices[name][0]:g}"
            for name, value in typical.items()
            if not least <= value / prices[name][0] <= most
        ]
        if shown:
            yield f"{table} table: {column} is around {listed(shown, '; ')}. Give both in one unit"


def _stray_values(tables: Tables, today: np.datetime64) -> Iterator[str]:
    for table, column in (
        ("futures", "price"),
        ("forwards", "forward"),
        ("fixings", "value"),
        ("vols", "vol"),
        ("rates", "rate"),
    ):
        rows, (owner,) = tables[table].rows, RULES[table].owner
        if len(rows) < 2:
            continue
        values, date = rows[column].to_numpy(), RULES[table].order[1]
        kept = ~np.isnan(values) & (table in ("vols", "rates") or _unshifted(tables, table))
        rows, values = rows[kept], values[kept]
        stray = _out_of_line(
            values,
            _curve_numbers(rows, owner),
            _OTHER_UNIT if table == "fixings" else _STRAY,
            _SMALL_RATE_MOVE if table == "rates" else 0.0,
        )
        if stray.any():
            cells = rows.loc[stray, [owner, date, column]].to_numpy()
            where = (
                rows.loc[stray, "contract"] if table == "futures" else [f"{d:%Y-%m-%d}" for d in cells[:, 1]]
            )
            shown = [
                f"{v:g} for {quote(name)} at {quote(at)}"
                for (name, _, v), at in zip(cells, where, strict=True)
            ]
            yield f"{table} table: check {column} {listed(shown)}: far out of line with its neighbours"


def _curve_numbers(rows: pd.DataFrame, owner: str) -> np.ndarray:
    """Rows are neighbours if they are of one owner and, in a smile, of one expiry."""
    names = rows[owner].to_numpy()
    starts = names[1:] != names[:-1]
    if "strike" in rows:
        in_smile, expiry = rows[list(SMILE_POINTS)].notna().to_numpy().any(axis=1), rows["expiry"].to_numpy()
        starts |= (expiry[1:] != expiry[:-1]) & (in_smile[1:] | in_smile[:-1])
    return np.cumsum(np.r_[0, starts])[: len(rows)]


def _out_of_line(values: Floats, curve: np.ndarray, factor: float, least_move: float) -> Bools:
    """Against the neighbour on each side or, at a curve's end, the next two."""

    def neighbour(offset: int) -> Floats:
        place = np.arange(len(values)) + offset
        near = place.clip(0, max(len(values) - 1, 0))
        return np.where((place == near) & (curve[near] == curve), values[near], np.nan)

    before, after = neighbour(-1), neighbour(1)
    one = np.where(np.isnan(before), neighbour(2), before)
    other = np.where(np.isnan(after), neighbour(-2), after)
    agree = (one < _AGREEING * other) & (other < _AGREEING * one)
    level = (one + other) / 2
    is_far = (values > factor * level) | (values < level / factor)
    stray = agree & is_far & (np.abs(values - level) > least_move)
    low, high = np.minimum(values, before), np.maximum(values, before)
    is_cliff = (low > least_move / _CLIFF) & (high > _CLIFF * low)
    return stray | (is_cliff & ~np.roll(stray, 1))


def _misused_calendars(tables: Tables, today: np.datetime64) -> Iterator[str]:
    rows = tables["holidays"].rows
    used = {name.casefold(): name for name in tables["underlyings"].rows["calendar"].dropna()}
    names, dates = rows["calendar"].to_numpy(), rows["date"].to_numpy("datetime64[D]")
    amended = set(names[rows["closed"].notna().to_numpy()])
    listed_names = {name.casefold() for name in names}
    for name in dict.fromkeys(names):
        if name.casefold() not in used:
            # Only one that is meant for a calendar in use: a firm's file lists many more than a book needs.
            rivals = [other for key, other in used.items() if key not in listed_names or len(name) > 2]
            if hint := _hint(name, rivals):
                yield f"holidays table: no underlying has the calendar {quote(name)}; is {quote(hint)} meant?"
        elif name not in amended and (calendar := built_in(name)):
            own = dates[names == name]
            year_end = (own.max().astype("datetime64[Y]") + 1).astype("datetime64[D]") - 1
            days = np.arange(today, max(year_end, today + _HOLIDAY_HORIZON) + 1)
            dropped = days[
                np.is_busday(days, holidays=own) & ~open_days(calendar, days[0].item(), days[-1].item())
            ]
            if len(dropped):
                yield (
                    f"holidays table: the rows of {quote(name)} replace the built-in calendar, so that "
                    f"{listed(list(map(str, dropped)))} become business days. To amend it instead, add a "
                    "column closed, true or false"
                )
