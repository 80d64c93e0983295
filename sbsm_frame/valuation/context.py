"""Everything other than the trades that resolving them depends on."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.engine.types import Method
from sbsm_frame.inputs.cells import times
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.snapshot import Market, curves_of, next_day_curves_of

ONE_DAY = 1 / times.DAYS_PER_YEAR
Unknown = Literal["vols", "correlation"]
TRIAL_VOL = 1.0  # stands in while a vol is being solved for, and sizes the rule for continuous averages


@dataclass(frozen=True)
class Context:
    today: dt.date | None
    method: Method
    market: Market | None
    name_ids: Ints  # the market's id for each of the book's names
    unknown: Unknown | None = None  # what is being solved for, and so need not be quoted
    list_missing: bool = False  # name every missing fixing, not only the first and last
    is_next_day: bool = False

    @property
    def curves(self) -> Curves:
        assert self.market is not None  # without one, rows priced by name have already failed
        return next_day_curves_of(self.market) if self.is_next_day else curves_of(self.market)

    def next_day(self) -> Self:
        return replace(self, today=self.today and self.today + dt.timedelta(1), is_next_day=True)

    def years(self, coded: Floats) -> Floats:
        """Coded times as years from today."""
        years = times.years(coded, self.today)
        if self.is_next_day:
            years[~times.is_date(coded)] -= ONE_DAY
        # What fell due during the day gone by is observed now.
        earliest = TIME_NOISE - ONE_DAY if self.is_next_day else -TIME_NOISE
        years[(years > earliest) & (years < TIME_NOISE)] = 0.0
        return years


def first_day_from(years: Floats) -> Ints:
    return np.ceil((years - TIME_NOISE) * times.DAYS_PER_YEAR).astype(np.int64)


def last_day_until(years: Floats) -> Ints:
    return np.floor((years + TIME_NOISE) * times.DAYS_PER_YEAR).astype(np.int64)
