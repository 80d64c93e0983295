"""Spots, forward curves, futures strips and single contracts all become runs of exponential segments."""

import datetime as dt
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.tracked import NO_QUOTE, Links
from sbsm_frame.errors import warn
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.curves.common import (
    Problem,
    days_from,
    rows_by_name,
    show_day,
)
from sbsm_frame.market.curves.names import UNKNOWN, Directory
from sbsm_frame.market.curves.quotes import Quotes
from sbsm_frame.market.curves.rates import Rates, RateSegment
from sbsm_frame.market.tables import Table
from sbsm_frame.market.tables.contract_runs import LONGEST_GAP_DAYS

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
    earns: Any = 0  # the currency at whose rate a spot grows
    forgoes: Any = 0  # and a pair's base currency, whose rate comes off that
    # Between two points of a forward curve, `quote` stands at `anchor` and these describe the earlier one.
    left_quote: Any = NO_QUOTE
    left_base: Any = 1.0
    length: Any = 1.0
    problem: Any = NO_PROBLEM


class SegmentMaker:
    def __init__(
        self,
        tables: Mapping[str, Table],
        today: dt.date,
        directory: Directory,
        rates: Rates,
        calendars: Calendars,
    ) -> None:
        self._tables, self._today, self._directory = tables, today, directory
        self._rates, self._calendars = rates, calendars
        self.quotes = Quotes(today, directory.names)
        spots, prices = tables["underlyings"].rows["spot"], tables["futures"].rows["price"]
        self.levels: list[float] = [math.nan, *spots.tolist(), *prices.tolist()]  # per quote
        self.problems: list[Problem] = []
        self.strips: dict[int, list[int]] = {}  # each underlying's contracts, in order
        contracts = range(directory.first_contract, len(directory))
        for contract in sorted(contracts, key=directory.last_trade_day.__getitem__):
            self.strips.setdefault(int(directory.root[contract]), []).append(contract)
        # (underlying, place of the segment, time of a dividend that it has lost, what that takes off `base`)
        self._lost: list[tuple[int, int, float, float]] = []

    def curves(self) -> list[list[Segment]]:
        """Per id of the directory."""
        directory, today = self._directory, self._today
        forwards, futures, dividends = (self._tables[name] for name in ("forwards", "futures", "dividends"))
        rows = forwards.rows
        pillars = dict(rows_by_name(rows["underlying"], days_from(today, rows["date"]), rows["forward"]))
        rows = dividends.rows
        paid = dict(rows_by_name(rows["underlying"], days_from(today, rows["ex_date"]), rows["amount"]))
        curves = [[Segment()]]
        for underlying in range(1, directory.first_contract):
            name, is_strip = directory.names[underlying], underlying in self.strips
            counts_days = directory.prompt_lag[underlying] or (is_strip and directory.roll_days[underlying])
            if name in futures.faults:
                curve = [self._broken(UNKNOWN, Problem(futures.faults[name]))]
            elif counts_days and (problem := self._calendars.problem(int(directory.calendar[underlying]))):
                curve = [self._broken(UNKNOWN, problem)]
            elif is_strip:
                curve = self._strip(underlying)
            elif name in forwards.faults:
                curve = [self._broken(underlying, Problem(forwards.faults[name]))]
            elif name in pillars:
                curve = self._forward_curve(underlying, pillars[name])
            elif name in dividends.faults:
                curve = [self._broken(underlying, Problem(dividends.faults[name]))]
            else:
                curve = self._spot_curve(underlying, paid.get(name, []))
            curves.append(curve)
        contracts = range(directory.first_contract, len(directory))
        return curves + [[self._contract(contract, math.inf)] for contract in contracts]

    def dividend_links(self, start: Ints) -> Links:
        """The derivatives of each segment's `base` by the rates that discount its lost dividends."""
        lost = np.array(self._lost).reshape(-1, 4).T.copy()
        (underlying, place), (time, worth) = lost[:2].astype(np.int64), lost[2:]
        links = self._rates.exposure(self._directory.currency[underlying], time).scaled(worth)
        return links._replace(item=(start[underlying] + place)[links.item], repeats=True).merged()

    def _broken(self, driver: int, problem: Problem, end: float = math.inf) -> Segment:
        self.problems.append(problem)
        return Segment(end, driver=driver, problem=len(self.problems) - 1)

    def _contract(self, contract: int, end: float) -> Segment:
        price, shown = self.levels[contract], self._directory.show(contract)
        if math.isnan(price):
            problem = Problem(f"the market has no price for {shown}", (("futures", f"price of {shown}"),))
            return self._broken(contract, problem, end)
        return Segment(end, price + self._directory.shift[contract], driver=contract, quote=contract)

    def _strip(self, underlying: int) -> list[Segment]:
        directory, contracts = self._directory, self.strips[underlying]
        last_read = directory.last_trade_day[contracts].astype(np.int64)
        if roll_days := int(directory.roll_days[underlying]):
            calendar = int(directory.calendar[underlying])
            last_read = self._calendars.last_day_before(calendar, last_read, roll_days)
        ends = (last_read / DAYS_PER_YEAR + TIME_NOISE).tolist()
        shown, date = directory.show(underlying), show_day(self._today, last_read[-1])
        beyond = Problem(
            f"the futures of {shown} cover observations only up to {date}",
            (("futures", f"{shown} after {date}"),),
        )
        curve = [*map(self._contract, contracts, ends), self._broken(contracts[-1], beyond)]
        steps = np.diff(last_read)
        for at in np.flatnonzero(steps > LONGEST_GAP_DAYS)[::-1].tolist():
            if steps.min() < LONGEST_GAP_DAYS:  # the contract after the gap is the front one for one step
                until = last_read[at + 1] - steps[steps < LONGEST_GAP_DAYS].max()
                span = f"from {show_day(self._today, last_read[at] + 1)} to {show_day(self._today, until)}"
                gap = Problem(f"the futures of {shown} have a gap {span}", (("futures", f"{shown} {span}"),))
                curve.insert(at + 1, self._broken(UNKNOWN, gap, until / DAYS_PER_YEAR + TIME_NOISE))
        return curve

    def _spot_curve(self, underlying: int, dividends: list[tuple[Any, ...]]) -> list[Segment]:
        directory, rates = self._directory, self._rates
        spot, shown = self.levels[underlying], directory.show(underlying)
        earns, forgoes = int(directory.currency[underlying]), int(directory.base_currency[underlying])
        dividend_yield, shift = directory.dividend_yield[underlying], directory.shift[underlying]
        if math.isnan(spot):
            text = f"the market has no spot, forwards or futures for {shown}"
            return [self._broken(underlying, Problem(text, (("underlyings", f"spot of {shown}"),)))]
        if forgoes and dividend_yield:
            warn(f"{shown} has a dividend_yield, which is used in place of its base currency's rates")
            forgoes = 0
        if problem := rates.problems.get(earns) or rates.problems.get(forgoes):
            return [self._broken(underlying, problem)]

        due = [(day / DAYS_PER_YEAR, amount) for day, amount in dividends if day > 0]
        domestic, foreign = rates.curves[earns], rates.curves[forgoes]
        ends = {*(rate.end for rate in (*domestic, *foreign)), *(time - TIME_NOISE for time, _ in due)}
        curve: list[Segment] = []
        lost: list[tuple[float, float]] = []  # each dividend's time, and what it takes off the spot
        for end in sorted(ends):
            own, other = _in_force(domestic, end), _in_force(foreign, end)
            per_quote, slope = math.exp(own.level - other.level), own.slope - other.slope - dividend_yield
            base = (spot - sum(worth for _, worth in lost)) * per_quote
            self._lost += [(underlying, len(curve), time, worth * per_quote) for time, worth in lost]
            grown = Segment(end, base, slope, added=shift, driver=underlying, earns=earns, forgoes=forgoes)
            curve.append(grown._replace(quote=underlying, per_quote=per_quote))
            if due and due[0][0] - TIME_NOISE == end:
                time, amount = due.pop(0)
                lost.append((time, amount / (per_quote * math.exp(slope * time))))
        return curve

    def _forward_curve(self, underlying: int, pillars: list[tuple[Any, ...]]) -> list[Segment]:
        directory = self._directory
        name, spot, shift = (
            directory.names[underlying],
            self.levels[underlying],
            directory.shift[underlying],
        )
        shown = directory.show(underlying)
        points = [(day, price, self.quotes.add(name, day)) for day, price in pillars]
        self.levels += [price for _, price in pillars]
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


def _in_force(curve: list[RateSegment], time: float) -> RateSegment:
    return next(segment for segment in curve if segment.end >= time)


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
