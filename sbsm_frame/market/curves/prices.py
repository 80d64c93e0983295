"""Forward prices. Spots, forward curves, futures strips and single contracts all become runs of segments."""

import datetime as dt
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.curves.common import (
    NO_QUOTE,
    Problem,
    Quotes,
    columns_of,
    days_from,
    first_knot_from,
    rows_by_name,
    show_day,
)
from sbsm_frame.market.curves.names import UNKNOWN, Directory
from sbsm_frame.market.curves.rates import Rates
from sbsm_frame.market.tables.loading import Table

NO_PROBLEM = -1


class Segment(NamedTuple):
    """Up to `end`, forward + shift is `base * exp(slope * (t - anchor)) + added`."""

    end: Any = math.inf
    base: Any = 0.0
    slope: Any = 0.0
    anchor: Any = 0.0
    added: Any = 0.0
    driver: Any = UNKNOWN  # the underlying or contract whose path is observed
    quote: Any = NO_QUOTE
    per_quote: Any = 1.0  # the derivative of `base` by that quote
    carried: Any = False  # a spot grown at the interest rate
    # Between two points of a forward curve, `quote` stands at `anchor` and these describe the earlier one.
    left_quote: Any = NO_QUOTE
    left_base: Any = 1.0
    length: Any = 1.0
    problem: Any = NO_PROBLEM


class ForwardPrices:
    """One run of segments per id of the directory."""

    def __init__(
        self,
        tables: Mapping[str, Table],
        today: dt.date,
        directory: Directory,
        rates: Rates,
        calendars: Calendars,
        quotes: Quotes,
    ) -> None:
        self._today, self._directory, self._quotes = today, directory, quotes
        self.problems: list[Problem] = []
        forwards, futures = tables["forwards"], tables["futures"]
        rows = forwards.rows
        pillars = dict(rows_by_name(rows["underlying"], days_from(today, rows["date"]), rows["forward"]))
        contracts = range(directory.first_contract, len(directory))
        strips: dict[int, list[int]] = {}
        for contract in sorted(contracts, key=directory.last_trade_day.__getitem__):
            strips.setdefault(int(directory.root[contract]), []).append(contract)

        self.curves = [[Segment()]]
        for underlying in range(1, directory.first_contract):
            name = directory.names[underlying]
            if name in futures.faults:
                curve = [self._broken(UNKNOWN, Problem(futures.faults[name]))]
            elif underlying in strips:
                curve = self._strip(underlying, strips[underlying], calendars)
            elif name in forwards.faults:
                curve = [self._broken(underlying, Problem(forwards.faults[name]))]
            elif name in pillars:
                curve = self._forward_curve(underlying, pillars[name])
            else:
                curve = self._spot_curve(underlying, rates)
            self.curves.append(curve)
        self.curves += [[self._contract(contract, math.inf)] for contract in contracts]
        self.start = starts_of(np.array([len(curve) for curve in self.curves]))
        self.segments: Segment = columns_of([s for curve in self.curves for s in curve], Segment)

    def locate(self, name: Ints, time: Floats) -> Ints:
        return first_knot_from(self.start, self.segments.end, name, time)

    def growth(self, segment: Ints, time: Floats) -> Floats:
        exponent = time - self.segments.anchor[segment]
        exponent *= self.segments.slope[segment]
        return np.exp(exponent, out=exponent)

    def shifted_forward(self, segment: Ints, time: Floats) -> Floats:
        level = self.growth(segment, time)
        level *= self.segments.base[segment]
        level += self.segments.added[segment]
        return level

    def _broken(self, driver: int, problem: Problem, end: float = math.inf) -> Segment:
        self.problems.append(problem)
        return Segment(end, driver=driver, problem=len(self.problems) - 1)

    def _contract(self, contract: int, end: float) -> Segment:
        price, shown = self._directory.contract_price[contract], self._directory.show(contract)
        if math.isnan(price):
            problem = Problem(f"the market has no price for {shown}", (("futures", f"price of {shown}"),))
            return self._broken(contract, problem, end)
        return Segment(end, price + self._directory.shift[contract], driver=contract, quote=contract)

    def _strip(self, underlying: int, contracts: list[int], calendars: Calendars) -> list[Segment]:
        directory = self._directory
        last_read = directory.last_trade_day[contracts].astype(np.int64)
        if roll_days := int(directory.roll_days[underlying]):
            calendar = int(directory.calendar[underlying])
            if problem := calendars.problem(calendar):
                return [self._broken(UNKNOWN, problem)]
            last_read = calendars.last_day_before(calendar, last_read, roll_days)
        ends = (last_read / DAYS_PER_YEAR + TIME_NOISE).tolist()
        shown, date = directory.show(underlying), show_day(self._today, last_read[-1])
        beyond = Problem(
            f"the futures of {shown} cover observations only up to {date}",
            (("futures", f"{shown} after {date}"),),
        )
        return [*map(self._contract, contracts, ends), self._broken(contracts[-1], beyond)]

    def _spot_curve(self, underlying: int, rates: Rates) -> list[Segment]:
        directory = self._directory
        spot, shown = directory.spot[underlying], directory.show(underlying)
        if math.isnan(spot):
            text = f"the market has no spot, forwards or futures for {shown}"
            return [self._broken(underlying, Problem(text, (("underlyings", f"spot of {shown}"),)))]
        return [
            Segment(
                rate.end,
                base=spot * math.exp(rate.level),
                slope=rate.slope - directory.dividend_yield[underlying],
                added=directory.shift[underlying],
                driver=underlying,
                quote=underlying,
                per_quote=math.exp(rate.level),
                carried=True,
            )
            for rate in rates.curves[directory.currency[underlying]]
        ]

    def _forward_curve(self, underlying: int, pillars: list[tuple[Any, ...]]) -> list[Segment]:
        directory = self._directory
        name, spot, shift = (
            directory.names[underlying],
            directory.spot[underlying],
            directory.shift[underlying],
        )
        shown = directory.show(underlying)
        points = [(day, price, self._quotes.add(name, day)) for day, price in pillars]
        if not math.isnan(spot):
            points = [(0.0, spot, underlying), *(point for point in points if point[0] > 0)]

        def flat(day: float, price: float, quote: int) -> Segment:
            return Segment(day / DAYS_PER_YEAR, price + shift, driver=underlying, quote=quote)

        curve = [flat(*points[0])]
        for (left_day, left_price, left_quote), (day, price, quote) in pairwise(points):
            right, left_base, length = (
                flat(day, price, quote),
                left_price + shift,
                (day - left_day) / DAYS_PER_YEAR,
            )
            if min(left_base, right.base) > 0:
                slope = math.log(right.base / left_base) / length
                between = {"left_quote": left_quote, "left_base": left_base, "length": length}
                curve.append(right._replace(slope=slope, anchor=right.end, **between))
            else:  # nothing can be interpolated, but the pillar itself can be read
                problem = not_positive(shown, shift)
                curve += [self._broken(underlying, problem, right.end - TIME_NOISE), right]
        curve[-1] = curve[-1]._replace(end=curve[-1].end + TIME_NOISE)
        date = show_day(self._today, points[-1][0])
        beyond = Problem(
            f"the forward curve of {shown} ends on {date}, before an observation",
            (("forwards", f"{shown} after {date}"),),
        )
        return [*curve, self._broken(underlying, beyond)]


def not_positive(shown: str, shift: float) -> Problem:
    """The model needs forward + shift above zero."""
    if shift:
        return Problem(
            f"the forward of {shown} plus its shift of {shift:g} is not positive; it needs a larger shift"
        )
    return Problem(
        f"the forward of {shown} is not positive; give it a shift in the underlyings table, "
        "so that forward + shift is, with vols quoted on that sum"
    )
