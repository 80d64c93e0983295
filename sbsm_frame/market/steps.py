"""From one day's market to a later one's, a kind of quote at a time."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.rolling import rolled_tables
from sbsm_frame.market.shocks import with_rows
from sbsm_frame.market.tables import Table
from sbsm_frame.market.tables.name_case import respell

# The tables, and the columns of `underlyings`, that each step after the prices takes from the later day.
_STEPS = {
    "vega": (["vols"], ["shift", "delta_type", "atm_type", "strangle_type"]),
    "correlation": (["correlations"], ["decorrelation"]),
    "rates": (["rates", "dividends"], ["dividend_yield"]),
}


def known_fixings(before: Curves, after: Curves) -> Table:
    """The later day's fixings and, where it has none, those of the earlier day with its closing prices."""
    earlier, later = rolled_tables(before, np.array([0]))["fixings"], after.tables["fixings"]
    if before.today == after.today:
        earlier = before.tables["fixings"]
    rows = with_rows(later.rows, earlier.rows).drop_duplicates(["underlying", "date"], ignore_index=True)
    return later._replace(rows=rows)


def with_ended_contracts(before: Curves, after: Curves, names: Iterable[str]) -> Curves:
    """The later day, with those of the named contracts that have left its futures table since they ended."""
    earlier, later = before.tables["futures"].rows, after.tables["futures"]
    ids = [before.directory.find(name) for name in names if after.directory.find(name) == UNKNOWN]
    days = (after.today - before.today).days
    ended = [i - before.directory.first_contract for i in ids if before.directory.last_trade_day[i] < days]
    if not ended:
        return after
    rows = with_rows(earlier.iloc[sorted(set(ended))].assign(price=np.nan), later.rows)
    rows = rows.sort_values(["underlying", "last_trade_date"], ignore_index=True)
    return Curves(respell({**after.tables, "futures": later._replace(rows=rows)}), after.today)


def steps(before: Curves, after: Curves) -> Iterator[tuple[str, Curves]]:
    """Each step's name, and the market once it is taken. A step that changes nothing repeats the market."""
    days, later = (after.today - before.today).days, after.tables
    curves = Curves(rolled_tables(before, np.arange(days)), after.today) if days else before
    yield "theta", curves

    def taking(changes: Mapping[str, Table]) -> Curves:
        tables = curves.tables
        if all(
            tables[name].rows.equals(new.rows) and tables[name].faults == new.faults
            for name, new in changes.items()
        ):
            return curves
        return Curves({**tables, **changes}, after.today)

    def columns(names: list[str], chosen: Bools | bool = True) -> dict[str, Table]:
        table = curves.tables["underlyings"]
        source = later["underlyings"].rows.set_index("underlying")
        taken = table.rows["underlying"].isin(source.index) & chosen
        source = source.reindex(table.rows["underlying"]).set_axis(table.rows.index)
        return {
            "underlyings": table._replace(
                rows=table.rows.assign(**{n: table.rows[n].mask(taken, source[n]) for n in names})
            )
        }

    yield (
        "fixings",
        (curves := taking({"fixings": known_fixings(before, after), "holidays": later["holidays"]})),
    )
    directory = before.directory
    is_pair = directory.base_currency[1 : directory.first_contract] > 0
    pairs = np.array(directory.names[1 : directory.first_contract], object)[is_pair]
    others = {name: _but_for(pairs, later[name], curves.tables[name]) for name in ("forwards", "futures")}
    yield "prices", (curves := taking(others | columns(["spot"], ~is_pair)))
    yield "fx", (curves := taking({name: later[name] for name in others} | columns(["spot"])))
    for step, (tables, names) in _STEPS.items():
        yield step, (curves := taking({name: later[name] for name in tables} | columns(names)))


def _but_for(names: np.ndarray, table: Table, earlier: Table) -> Table:
    """A table with the earlier rows for some underlyings."""
    if not len(names):
        return table
    kept = earlier.rows[earlier.rows["underlying"].isin(names)]
    return table._replace(rows=with_rows(table.rows[~table.rows["underlying"].isin(names)], kept))


def price_moves(before: Curves, after: Curves) -> tuple[Floats, Bools]:
    """How far each price quote moved, or 0 if it is gone; and which are those of currency pairs.

    A pillar of a forward curve is read off the later curve at its own date, so pillars may roll.
    """
    quotes = before.prices.quotes
    name = np.array([after.directory.find(factor) for factor in quotes.factors])
    day = np.array(quotes.days) - (after.today - before.today).days
    later, pillar = after.prices.levels[name], np.flatnonzero(pd.notna(day))
    time = np.maximum(day[pillar], 0.0) / DAYS_PER_YEAR
    later[pillar] = after.prices.at(name[pillar], time).value - after.directory.shift[name[pillar]]
    return np.nan_to_num(later - before.prices.levels), after.directory.base_currency[name] > 0
