"""The rows of the vols table as pillars: one per name and expiry, with its forward if it is a smile."""

import datetime as dt
import functools
import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.common import days_from, live_pillars, rows_by_name
from sbsm_frame.market.curves.names import UNKNOWN, Directory
from sbsm_frame.market.curves.prices import ForwardPrices
from sbsm_frame.market.curves.rates import Rates
from sbsm_frame.market.smiles import Conventions, Points, Unusable
from sbsm_frame.market.tables import Table
from sbsm_frame.market.tables.layouts import SMILE_POINTS, SMILE_SPREADS

_REMEMBERED = 1 << 14  # expiries; scenario markets repeat most of them
_DECIMALS = 13  # of a moneyness; strikes moved with their forward agree this far


class Expiry(NamedTuple):
    """The quotes of one name for one day."""

    day: float
    rows: list[int]  # positions in the table
    vol: float  # at the money
    points: Points | None = None  # of a smile
    by_strike: bool = False
    cause: str = ""  # why it cannot be used


class ExpiryReader:
    def __init__(self, today: dt.date, directory: Directory, prices: ForwardPrices, rates: Rates) -> None:
        self._today, self._directory, self._prices, self._rates = today, directory, prices, rates

    def expiries(self, table: Table) -> Iterator[tuple[int, list[Expiry]]]:
        """Each known name's id, and its expiries that count."""
        rows = table.rows
        shapes = rows[[*SMILE_POINTS, *SMILE_SPREADS]].to_numpy(float)
        is_plain = np.isnan(shapes).all(axis=1)
        columns = days_from(self._today, rows["expiry"]), np.arange(len(rows)), rows["vol"], is_plain
        for name, own in rows_by_name(rows["underlying"], *columns):
            if (name_id := self._directory.ids.get(name, UNKNOWN)) == UNKNOWN:
                continue
            dated = [(day, list(same)) for day, same in groupby(own, key=lambda row: row[0])]
            yield name_id, [self._expiry(name_id, day, same, shapes) for day, same in live_pillars(dated)]

    def _expiry(self, name: int, day: float, rows: list[tuple[Any, ...]], shapes: np.ndarray) -> Expiry:
        _, places, vols, is_plain = zip(*rows, strict=True)
        if len(rows) == 1 and is_plain[0]:
            return Expiry(day, list(places), vols[0])
        shape = shapes[list(places)]
        by_strike = not np.isnan(shape[:, 0]).all()
        try:
            if by_strike:
                shifted = shape[:, 0] + self._directory.shift[name]
                shape[:, 1] = np.fmin(shape[:, 1], np.round(shifted / self._forward(name, day), _DECIMALS))
            conventions, years = self._directory.conventions(name), max(day, 1.0) / DAYS_PER_YEAR
            discount = self._spot_delta_share(name, day) if conventions[0].startswith("spot") else 1.0
            points = _points(years, vols, shape[:, 1:].tobytes(), Conventions(*conventions), discount)
        except Unusable as error:
            return Expiry(day, list(places), math.nan, cause=str(error))
        return Expiry(day, list(places), points.at_the_money, None if points.is_single else points, by_strike)

    def _forward(self, name: int, day: float) -> float:
        forward = float(self._prices.under_options(np.array([name]), np.array([day])).value[0])
        if not forward > 0:
            raise Unusable(
                "its strikes need a forward, plus any shift, above 0 on that day, and there is none"
            )
        return forward

    def _spot_delta_share(self, name: int, day: float) -> float:
        """A spot delta over a forward delta: the discount factor of what the underlying itself earns."""
        directory, rates, years = self._directory, self._rates, max(day, 0.0) / DAYS_PER_YEAR
        own, base = int(directory.currency[name]), int(directory.base_currency[name])
        earned = directory.dividend_yield[name]
        if base and not earned and base not in rates.problems:
            return float(rates.discount(np.array([base]), np.array([years])).value[0])
        if self._prices.segments.earns[self._prices.start[name]]:
            return math.exp(-earned * years)
        if own in rates.problems:
            raise Unusable(f"its spot deltas need rates, but {rates.problems[own].text}")
        spot = self._prices.levels[name] + directory.shift[name]
        growth = self._forward(name, day) / spot if spot > 0 and not self._prices.is_strip[name] else 1.0
        return float(rates.discount(np.array([own]), np.array([years])).value[0]) * growth


@functools.lru_cache(_REMEMBERED)
def _points(
    years: float, vols: tuple[float, ...], shape: bytes, conventions: Conventions, discount: float
) -> Points:
    moneyness, delta, *spreads = np.frombuffer(shape).reshape(len(vols), -1).T
    if np.isnan(spreads).all():
        return Points.from_quotes(
            years, vols, moneyness=moneyness, delta=delta, conventions=conventions, foreign_discount=discount
        )
    if len(vols) > 1:
        raise Unusable("it has risk reversals beside other quotes: give one form")
    quoted = (float(column[0]) for column in spreads)
    return Points.from_spreads(years, vols[0], *quoted, conventions=conventions, foreign_discount=discount)
