"""The calendars that need no holidays table. A business day is one with a settlement price.

Most are the `holidays` package's financial calendars. Those named here differ from it, or are not in it.
"""

import datetime as dt
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools

# ICE is ICE Futures Europe, for oil and gas. Its days are those of Brent's settlements, 2019 to 2022.
_PACKAGE_NAMES = {"ICE": "IFEU", "TARGET": "ECB", "TARGET2": "ECB"}
_CME_GROUP = ("NYMEX", "XNYM", "COMEX", "XCEC", "CBOT", "XCBT", "CME", "XCME")
_CME_YEARS = range(2009, 2101)  # NYMEX had holidays of its own until CME Group bought it in 2008
_LME_YEARS = range(2000, 2101)


class BuiltIn(NamedTuple):
    years: range  # outside them its holidays are not known
    closed_in: Callable[[int], Iterable[dt.date]]
    weekend_in: Callable[[int], Iterable[int]] = lambda year: (5, 6)


@functools.cache
def built_in(name: str) -> BuiltIn | None:
    """The calendar of this name, in any case."""
    import holidays  # slow to import, and many markets name no calendar

    name = _PACKAGE_NAMES.get(name.upper(), name.upper())
    if name in _CME_GROUP:
        return BuiltIn(_CME_YEARS, _without_cme_settlement)
    if name in ("LME", "XLME"):  # it closes on the bank holidays of England and Wales
        return BuiltIn(_LME_YEARS, lambda year: holidays.country_holidays("GB", subdiv="ENG", years=year))
    if name not in holidays.list_supported_financial():
        return None

    def in_year(year: int) -> Any:
        return holidays.financial_holidays(name, years=year)

    known = holidays.financial_holidays(name)
    return BuiltIn(range(known.start_year, known.end_year + 1), in_year, lambda year: in_year(year).weekend)


def open_days(calendar: BuiltIn, first: dt.date, last: dt.date) -> Bools:
    """For each day from `first` to `last`."""
    years = range(first.year, last.year + 1)
    skipped = first.timetuple().tm_yday - 1
    count = (last - first).days + 1
    return np.concatenate([_open_in(calendar, year) for year in years])[skipped : skipped + count]


@functools.cache
def _open_in(calendar: BuiltIn, year: int) -> Bools:
    closed, weekend = set(calendar.closed_in(year)), set(calendar.weekend_in(year))
    days = np.arange(np.datetime64(f"{year:04}-01-01"), np.datetime64(f"{year + 1:04}-01-01")).tolist()
    return np.array([day.weekday() not in weekend and day not in closed for day in days])


def _without_cme_settlement(year: int) -> list[dt.date]:
    """CME Group's ten yearly holidays. On several the market trades for some hours, but nothing settles.

    These are exactly the weekdays without a WTI settlement from 2019 to 2022. Unlike the stock exchanges,
    the commodity markets do not close for national days of mourning.
    """
    from dateutil.easter import easter
    from dateutil.relativedelta import MO, TH, relativedelta

    def observed(month: int, day: int) -> dt.date:
        date = dt.date(year, month, day)
        return date + dt.timedelta({5: -1, 6: 1}.get(date.weekday(), 0))

    def nth(month: int, weekday: Any) -> dt.date:
        return dt.date(year, month, 1 if weekday.n > 0 else 31) + relativedelta(weekday=weekday)

    days = [
        observed(1, 1),
        nth(1, MO(3)),  # Martin Luther King Jr. Day
        nth(2, MO(3)),  # Presidents' Day
        easter(year) - dt.timedelta(2),
        nth(5, MO(-1)),  # Memorial Day
        *([observed(6, 19)] if year >= 2022 else []),  # Juneteenth
        observed(7, 4),
        nth(9, MO(1)),  # Labor Day
        nth(11, TH(4)),  # Thanksgiving
        observed(12, 25),
    ]
    return [day for day in days if day.year == year]  # a Saturday's New Year is not made up for
