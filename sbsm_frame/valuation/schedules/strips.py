"""From rows to options: a strip is one row, and an option for each of its months."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.ragged import owners, places, sums
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades import Book, group
from sbsm_frame.inputs.trades.book import CALENDAR_DAILY
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.valuation.context import Context, last_day_until
from sbsm_frame.valuation.problems import Problems
from sbsm_frame.valuation.schedules.business_days import BusinessDays

_PER_DAY = 1  # of `quantity_per`
_LONGEST_CLOSURE = 30  # days; room for holidays when stepping business days ahead


@dataclass(frozen=True)
class OptionBook:
    """The options of a book's rows, in their order. They are numbered alike in every market."""

    book: Book  # a row per option
    row: Ints  # its trade
    size: Floats  # how many of it a unit of the trade holds
    structure: Ints  # -1 where that is at fault
    trades: int

    @classmethod
    def of(cls, book: Book) -> Self:
        row, size, trades = np.arange(len(book)), book.payout, len(book)
        if book.months.any():
            counts = np.maximum(book.months, 1)
            row = owners(counts)
            book = book.take(row)
            in_strip, month = book.months > 0, book.first_month + places(counts)
            first, after = (_first_day(month + step) for step in (0, 1))
            size = book.payout * np.where(book.quantity_per == _PER_DAY, after - first, 1.0)
            book = replace(
                book,
                first_month=month * in_strip,
                months=1 * in_strip,
                average_start=np.where(in_strip, first, book.average_start),
                average_end=np.where(in_strip, after - 1, book.average_end),
                expiry=np.where(in_strip, after - 1, book.expiry),
            )
        return cls(
            replace(book, faults=Faults.none()) if len(book.faults) else book,
            row,
            size,
            group(book).structure,
            trades,
        )

    def by_trade(self, values: np.ndarray) -> np.ndarray:
        """Each trade's sum over its options."""
        return values if len(self.row) == self.trades else sums(self.row, values, self.trades)

    def dated(self, context: Context) -> tuple[Self, Faults]:
        """With each month's last pricing day as its expiry and all payment dates; faults by option."""
        book, faults = self.book, []
        expiry, stated = book.expiry, ~np.isnan(book.payment_date)
        payment = np.where(stated, book.payment_date, expiry)
        chosen = np.flatnonzero((book.months > 0) | (book.payment_lag > 0))
        if len(chosen) and context.today is not None:
            lag = np.nan_to_num(book.payment_lag[chosen]).astype(np.int64)
            day = last_day_until(np.nan_to_num(context.years(expiry[chosen])))
            long_paid = (day + 2 * lag + _LONGEST_CLOSURE < 0) & ~stated[chosen]
            needed = (
                (self.structure[chosen] >= 0)
                & ~long_paid
                & (~book.by_name[chosen] | (context.market is not None))
            )
            chosen, lag, day = chosen[needed], lag[needed], day[needed]
        if len(chosen) and context.today is not None:
            which, first = distinct_rows([self.structure[chosen], lag], len(chosen))
            problems = Problems(len(first))
            last_priced, paid = _business_days(
                book.take(chosen[first]), context, day[first], lag[first], problems
            )
            today, in_strip = times.from_date(context.today), book.months[chosen] > 0
            expiry = expiry.copy()
            expiry[chosen[in_strip]] = today + last_priced[which[in_strip]]
            payment = np.where(stated, payment, expiry)
            payment[chosen[lag > 0]] = today + paid[which[lag > 0]]
            early = chosen[context.years(payment[chosen]) < context.years(expiry[chosen])]
            cause = (
                "is before the last month of the period expires; for a payment each month, give payment_lag"
            )
            faults = [problems.of_rows(chosen, which), Faults.at(early, "payment_date", cause)]
        book = replace(book, expiry=expiry, payment_date=payment)
        return type(self)(book, self.row, self.size, self.structure, self.trades), Faults.join(faults)


def _first_day(month: Ints) -> Floats:
    return month.view("datetime64[M]").astype("datetime64[D]").astype(np.float64) + times.DATE_OFFSET


def _business_days(
    book: Book, context: Context, end: Ints, lag: Ints, problems: Problems
) -> tuple[Ints, Ints]:
    """The expiry (in a strip, the last pricing day up to `end`), and the day `lag` business days on."""
    assert context.today is not None
    owner, leg = owners(book.legs), np.cumsum(book.legs) - book.legs
    calendars, calendar = Calendars(context.today, [""]), np.zeros(len(owner), np.int64)
    rolls = (book.months > 0) & (book.average_frequency != CALENDAR_DAILY)
    if book.by_name.any():
        name = context.name_ids[book.underlyings.spread(book.legs, 0)]
        calendars = context.curves.calendars
        calendar = context.curves.directory.calendar[name] * (book.by_name & (rolls | (lag > 0)))[owner]

    def open_days(common: np.ndarray, last: int) -> BusinessDays:
        return BusinessDays(calendars, calendar, owner, common, problems, int(end.min()), last)

    days = open_days(book.common_days, int(end.max()))
    last_priced = np.maximum.reduceat(days.open_days[days.rank(slice(None), end[owner] + 1) - 1], leg)
    expiry = np.where(rolls, last_priced, end)
    days = open_days(np.ones(len(book), bool), int((end + 2 * lag).max()))
    return expiry, days.open_days[days.rank(leg, expiry + 1) + lag - 1]
