"""Business days: a built-in calendar or Monday to Friday, with the holidays table laid over it."""

import datetime as dt

import numpy as np

from sbsm_frame.core.arrays import Bools, Ints
from sbsm_frame.errors import printable, warn
from sbsm_frame.market.curves.common import Problem, days_from, rows_by_name
from sbsm_frame.market.tables import Table
from sbsm_frame.market.tables.built_in_calendars import BuiltIn, built_in, open_days
from sbsm_frame.market.tables.name_case import Spellings


class Calendars:
    """Calendars by position in `names`; the empty name is Monday to Friday. Days count from today."""

    def __init__(self, today: dt.date, names: list[str], table: Table | None = None) -> None:
        self._today = today
        self._listed: dict[str, tuple[Ints, Bools]] = {}  # days, and whether each is open
        self._self_contained = {""}
        self._faults = {} if table is None else table.faults
        if table is not None:
            rows = table.rows
            for name, found in rows_by_name(rows["calendar"], days_from(today, rows["date"]), rows["closed"]):
                days, closed = np.array(found).T
                self._listed[name] = days.astype(np.int64), closed == 0
                if np.isnan(closed).all():
                    self._self_contained.add(name)
        self._names = list(map(Spellings([*self._listed, *self._faults]), names))

    def _base(self, name: str) -> BuiltIn | None:
        return None if name in self._self_contained else built_in(name)

    def problem(self, calendar: int) -> Problem | None:
        name = self._names[calendar]
        if name in self._faults:
            return Problem(self._faults[name])
        if not name or name in self._listed or built_in(name):
            return None
        shown = printable(name)
        text = f"calendar {shown} is neither in the holidays table nor a known financial calendar"
        return Problem(text, (("holidays", shown),))

    def is_open(self, calendar: int, first: int, last: int) -> Bools:
        """For each day from `first` to `last`. A calendar with a problem is read as Monday to Friday."""
        name = "" if self.problem(calendar) else self._names[calendar]
        dates = np.datetime64(self._today) + np.arange(first, last + 1)
        base = self._base(name)
        is_open = open_days(base, dates[0].item(), dates[-1].item()) if base else np.is_busday(dates)
        if name in self._listed:
            days, listed_open = self._listed[name]
            inside = (days >= first) & (days <= last)
            is_open[days[inside] - first] = listed_open[inside]
        return is_open

    def warn_if_uncovered(self, calendar: int, first: int, last: int) -> None:
        """Say so if these days, which are in use, reach beyond the years of a built-in calendar."""
        name = self._names[calendar]
        years = [(self._today + dt.timedelta(int(day))).year for day in (first, last)]
        if (base := self._base(name)) and not all(year in base.years for year in years):
            warn(
                f"calendar {printable(name)} is known only from {base.years[0]} to {base.years[-1]}, but is "
                "used outside those years, where holidays may be missed: list its days in the holidays table"
            )

    def last_day_before(self, calendar: int, days: Ints, count: int) -> Ints:
        """For each of `days`, the last day that it follows by at least `count` business days."""
        self.warn_if_uncovered(calendar, max(days.min(), 0), max(days.max(), 0))
        first = int(days.min()) - 2 * count - 60
        rank = np.cumsum(self.is_open(calendar, first, int(days.max())))
        return first + np.searchsorted(rank, rank[days - first] - count, "right") - 1
