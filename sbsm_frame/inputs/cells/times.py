"""A time as one float: a number of years as itself, a date as its day number moved far past any of those."""

import datetime as dt
from typing import Any

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints

DATE_OFFSET = 1_000_000.0  # the time that stands for 1970-01-01
DAYS_PER_YEAR = 365.0
_EPOCH = dt.date(1970, 1, 1).toordinal()


def is_date(times: Any) -> Bools:
    """False for years, and for NaN, which means "not given"."""
    return times > DATE_OFFSET / 2


def from_date(day: dt.date) -> float:
    return day.toordinal() - _EPOCH + DATE_OFFSET


def day_numbers(times: Floats) -> Ints:
    """Days since 1970-01-01, as `datetime64[D]` counts them; 0 where the time is not a date."""
    return np.where(is_date(times), times - DATE_OFFSET, 0).astype(np.int64)


def as_dates(times: Floats) -> np.ndarray:
    """`datetime64[D]`; NaT where the time is not a date."""
    return np.where(is_date(times), day_numbers(times), np.iinfo(np.int64).min).view("datetime64[D]")


def years(times: Floats, valuation_date: dt.date | None) -> Floats:
    """Years from the valuation date, ACT/365F. Without one, dates give NaN."""
    today = np.nan if valuation_date is None else from_date(valuation_date)
    return np.where(is_date(times), (times - today) / DAYS_PER_YEAR, times)


def show(time: float) -> str:
    """An ISO date or a number of years, for a message."""
    if is_date(time):
        return dt.date.fromordinal(int(time - DATE_OFFSET) + _EPOCH).isoformat()
    return f"{time:.10g} years"
