"""Discount curves: log-linear in discount factors, with a flat zero rate outside the pillars."""

import datetime as dt
import math
from collections.abc import Collection
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.core.tracked import NO_QUOTE, Links, Tracked
from sbsm_frame.errors import printable
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.common import (
    Problem,
    columns_of,
    days_from,
    first_knot_from,
    live_pillars,
    rows_by_name,
)
from sbsm_frame.market.curves.names import in_major_units, twin_of
from sbsm_frame.market.curves.quotes import Quotes
from sbsm_frame.market.tables import Table


class RateSegment(NamedTuple):
    """Up to `end`, minus the log discount factor is `level + slope * t`."""

    end: Any = math.inf
    level: Any = 0.0
    slope: Any = 0.0
    left_quote: Any = NO_QUOTE  # only between two pillars, which stand at `begin` and `end`
    right_quote: Any = NO_QUOTE
    begin: Any = 0.0


class Rates:
    """One curve per currency of the directory. Pence and cents share that of their currency."""

    def __init__(self, table: Table, currencies: list[str], today: dt.date) -> None:
        rows, self.quotes = table.rows, Quotes(today)
        pillars = rows_by_name(rows["currency"], days_from(today, rows["date"]), rows["rate"])
        built = {currency: _curve(currency, own, self.quotes) for currency, own in pillars}
        self.problems: dict[int, Problem] = {}
        self.curves: list[list[RateSegment]] = []
        for code, currency in enumerate(currencies):
            major = in_major_units(currency)[0]
            source = major if major in built or major in table.faults else twin_of(major)
            if source in table.faults:
                self.problems[code] = Problem(table.faults[source])
            elif currency and source not in built:
                shown = printable(major)
                self.problems[code] = Problem(f"the market has no rate for {shown}", (("rates", shown),))
            self.curves.append(built.get(source, [RateSegment()]))
        self.start = starts_of(np.array([len(curve) for curve in self.curves]))
        self.segments: RateSegment = columns_of([s for curve in self.curves for s in curve], RateSegment)

    def locate(self, currency: Ints, time: Floats) -> Ints:
        return first_knot_from(self.start, self.segments.end, currency, time)

    def discount(self, currency: Ints, time: Floats, measures: Collection[str] = ()) -> Tracked:
        segment = self.locate(currency, time)
        factor = np.exp(-(self.segments.level[segment] + self.segments.slope[segment] * time))
        return Tracked(
            factor, {"rho": self.exposure(currency, time).scaled(-factor)} if "rho" in measures else {}
        )

    def exposure(self, currency: Ints, time: Floats) -> Links:
        """The derivatives of minus the log discount factor by the two pillars around each time."""
        segment = self.locate(currency, time)
        left, right = self.segments.left_quote[segment], self.segments.right_quote[segment]
        between = left != NO_QUOTE
        begin, end = self.segments.begin[segment], np.where(between, self.segments.end[segment], 1.0)
        on_left = begin * (end - time) / (end - begin)
        sides = (np.where(on_left > 0, left, NO_QUOTE), on_left), (right, time - on_left)
        return Links.of(np.arange(len(time)), *sides)


def _curve(currency: str, pillars: list[tuple[Any, ...]], quotes: Quotes) -> list[RateSegment]:
    points = [(day / DAYS_PER_YEAR, rate, quotes.add(currency, day)) for day, rate in live_pillars(pillars)]
    curve = []
    if len(points) > 1:
        curve.append(RateSegment(points[0][0], slope=points[0][1], right_quote=points[0][2]))
    for (begin, left_rate, left), (end, right_rate, right) in pairwise(points):
        slope = (right_rate * end - left_rate * begin) / (end - begin)
        curve.append(RateSegment(end, (left_rate - slope) * begin, slope, left, right, begin))
    return [*curve, RateSegment(slope=points[-1][1], right_quote=points[-1][2])]
