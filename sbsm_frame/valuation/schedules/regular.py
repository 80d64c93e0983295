"""Daily, calendar-daily, weekly and monthly schedules. Each is counted before it is written out."""

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import owners, places, spans, sums
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.inputs.trades.book import WEEKLY
from sbsm_frame.limits import MAX_OBSERVATIONS
from sbsm_frame.market.curves.common import Problem, show_day
from sbsm_frame.valuation.context import first_day_from, last_day_until
from sbsm_frame.valuation.legs.base import Legs, Times
from sbsm_frame.valuation.schedules.business_days import BusinessDays

NO_DAYS = "the schedule has no business day between its start and its end"


def window(legs: Legs, leg: Ints) -> tuple[Floats, Floats]:
    """The start and end of these legs' averages, in years."""
    structure, years = legs.structure[leg], legs.context.years
    return years(legs.book.average_start[structure]), years(legs.book.average_end[structure])


def daily(legs: Legs, leg: Ints) -> Times:
    start, end = window(legs, leg)
    times, counts = every_business_day(legs, leg, first_day_from(start), last_day_until(end))
    legs.problems.add(legs.structure[leg[counts == 0]], "average_start", NO_DAYS)
    return times


def calendar_daily(legs: Legs, leg: Ints) -> Times:
    start, end = window(legs, leg)
    first = first_day_from(start)
    counts = np.maximum(last_day_until(end) - first + 1, 0)
    legs.problems.add(
        legs.structure[leg[counts == 0]], "average_start", "the schedule has no whole day in it"
    )
    kept = counts * _within_limit(legs, leg, counts)
    return Times(
        np.repeat(leg, kept), spans(first, kept) / DAYS_PER_YEAR, np.repeat(1 / np.maximum(kept, 1), kept)
    )


def every_business_day(legs: Legs, leg: Ints, first: Ints, last: Ints) -> tuple[Times, Ints]:
    """Equally weighted observations from day `first` to day `last`, and how many each leg has."""
    days = BusinessDays.of(legs, leg, first.min(), last.max())
    rank = days.rank(slice(None), first)
    counts = np.maximum(days.rank(slice(None), last + 1) - rank, 0)
    kept = counts * _within_limit(legs, leg, counts)
    time = (days.open_days / DAYS_PER_YEAR)[spans(rank, kept)]
    return Times(np.repeat(leg, kept), time, np.repeat(1 / np.maximum(kept, 1), kept)), counts


def stepped(legs: Legs, leg: Ints, frequency: int) -> Times:
    """Weekly or monthly dates from the start, each moved to a business day by modified following."""
    today, structure = legs.context.today, legs.structure[leg]
    assert today is not None
    start, end = window(legs, leg)
    first, last = first_day_from(start), last_day_until(end)
    origin = np.datetime64(today)
    if frequency == WEEKLY:
        counts = (last - first) // 7 + 1
        allowed = _within_limit(legs, leg, counts)
        counts = (counts + 1) * allowed  # the step past the end may move back inside it
        which = owners(counts)
        day = first[which] + 7 * places(counts)
    else:
        months = np.arange(
            (origin + first.min()).astype("M8[M]") - 1, (origin + last.max()).astype("M8[M]") + 3
        )
        month_start = (months.astype("M8[D]") - origin).view("i8")
        month = np.searchsorted(month_start, first, "right") - 1
        counts = np.searchsorted(month_start, last, "right") - month
        allowed = _within_limit(legs, leg, counts)
        counts *= allowed
        offset = np.where(first == month_start[month + 1] - 1, 31, first - month_start[month])
        which, month = owners(counts), spans(month, counts)
        day = np.minimum(month_start[month] + offset[which], month_start[month + 1] - 1)

    moved = BusinessDays.of(legs, leg, first.min(), last.max()).modified_following(which, day, today)
    inside = np.minimum(day, moved) <= last[which]
    which, moved = which[inside], moved[inside]
    counts = np.bincount(which, minlength=len(leg))
    legs.problems.add(structure[allowed & (counts == 0)], "average_start", NO_DAYS)

    def after_expiry(day: int) -> Problem:
        return Problem(
            f"the schedule's last date moves to the business day {show_day(today, day)}, after expiry; "
            "move the expiry, or list the fixing_dates"
        )

    late = moved > last_day_until(legs.context.years(legs.book.expiry[structure]))[which]
    legs.problems.add(structure[which[late]], "average_end", after_expiry, moved[late])
    return Times(leg[which], moved / DAYS_PER_YEAR, 1 / counts[which])


def _within_limit(legs: Legs, leg: Ints, counts: Ints) -> np.ndarray:
    structure = legs.structure[leg]
    too_many = sums(structure, counts.astype(np.float64), len(legs.book)) > MAX_OBSERVATIONS
    cause = (
        f"the schedule gives more than {MAX_OBSERVATIONS:,} observations over all legs, the limit for a trade"
    )
    legs.problems.add(np.flatnonzero(too_many), "average_frequency", cause)
    return ~too_many[structure]
