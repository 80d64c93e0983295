"""Business days: from the holidays table, else from the `holidays` package's financial calendars."""

import datetime as dt
import functools

import numpy as np

from sbsm_frame.core.arrays import Bools, Ints
from sbsm_frame.errors import printable
from sbsm_frame.market.curves.common import Problem, days_from, rows_by_name
from sbsm_frame.market.curves.names import Spellings
from sbsm_frame.market.tables.loading import Table


class Calendars:
    """Calendars by position in `names`; the empty name is Monday to Friday. Days count from today."""

    def __init__(self, today: dt.date, names: list[str], table: Table | None = None) -> None:
        self._today = today
        self._holidays: dict[str, Ints] = {"": np.zeros(0, np.int64)}
        self._faults = {} if table is None else table.faults
        if table is not None:
            for name, days in rows_by_name(table.rows["calendar"], days_from(today, table.rows["date"])):
                self._holidays[name] = np.array(days, np.int64).ravel()
        self._names = list(map(Spellings([*self._holidays, *self._faults]), names))

    def problem(self, calendar: int) -> Problem | None:
        name = self._names[calendar]
        if name in self._faults:
            return Problem(self._faults[name])
        if name in self._holidays or name.upper() in _financial_calendars():
            return None
        shown = printable(name)
        text = f"calendar {shown} is neither in the holidays table nor a known financial calendar"
        return Problem(text, (("holidays", shown),))

    def is_open(self, calendar: int, first: int, last: int) -> Bools:
        """For each day from `first` to `last`. A calendar with a problem is read as Monday to Friday."""
        name = "" if self.problem(calendar) else self._names[calendar]
        dates = np.datetime64(self._today) + np.arange(first, last + 1)
        if name in self._holidays:
            is_open = np.is_busday(dates)
            holidays = self._holidays[name]
            is_open[holidays[(holidays >= first) & (holidays <= last)] - first] = False
            return is_open
        years = range(dates[0].item().year, dates[-1].item().year + 1)
        skipped = dates[0].item().timetuple().tm_yday - 1
        return np.concatenate([_financial_year(name.upper(), year) for year in years])[skipped:][: len(dates)]

    def last_day_before(self, calendar: int, days: Ints, count: int) -> Ints:
        """For each of `days`, the last day that it follows by at least `count` business days."""
        first = int(days.min()) - 2 * count - 60
        rank = np.cumsum(self.is_open(calendar, first, int(days.max())))
        return first + np.searchsorted(rank, rank[days - first] - count, "right") - 1


@functools.cache
def _financial_calendars() -> frozenset[str]:
    import holidays  # slow to import, and most markets list their own

    return frozenset(holidays.list_supported_financial())


@functools.cache
def _financial_year(name: str, year: int) -> Bools:
    import holidays

    closed = holidays.financial_holidays(name, years=year)
    days = np.arange(np.datetime64(f"{year:04}-01-01"), np.datetime64(f"{year + 1:04}-01-01")).tolist()
    return np.array([day.weekday() not in closed.weekend and day not in closed for day in days])
