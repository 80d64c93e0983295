"""Everything other than the trades that resolving them depends on."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.faults import Cure
from sbsm_frame.engine.types import Method
from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells import times
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.surfaces import Sticky
from sbsm_frame.market.snapshot import Market, curves_of, next_day_curves_of, share_layout
from sbsm_frame.settings import Settings

ONE_DAY = 1 / times.DAYS_PER_YEAR
Unknown = Literal["vols", "correlation"]
TRIAL_VOL = 1.0  # stands in while a vol is being solved for, and sizes the rule for continuous averages


NEEDS_MARKET = (
    "naming underlyings needs a Market",
    Cure(
        "pass one, or give the market data inline", "pass --market and --date, or give the market data inline"
    ),
)
DATE_CURE = Cure("pass valuation_date= or a Market", "pass --date")
NEEDS_DATE = "the row uses dates, so it needs a valuation date", DATE_CURE


@dataclass(frozen=True)
class Context:
    market: Market | None
    settings: Settings
    valuation_date: dt.date | None
    name_ids: Ints  # the market's id for each of the book's names
    measures: frozenset[str] = frozenset()  # the derivatives to carry along
    sticky: Sticky = "moneyness"
    unknown: Unknown | None = None  # what is being solved for, and so need not be quoted
    list_missing: bool = False  # name every missing fixing, not only the first and last
    is_next_day: bool = False  # a day later, with every quote held

    @classmethod
    def of(cls, market: Market | None, settings: Settings, names: Sequence[str]) -> Self:
        today = valuation_date(market, settings)
        find = curves_of(market).directory.find if market and names else lambda name: 0
        return cls(market, settings, today, np.array(list(map(find, names)), np.int64))

    def against(self, market: Market, names: Sequence[str]) -> Self:
        other = self.of(market, replace(self.settings, valuation_date=None), names)
        return replace(other, sticky=self.sticky)

    def shares_layout(self, market: Market) -> bool:
        return self.market is not None and share_layout(self.market, market)

    @property
    def today(self) -> dt.date | None:
        return self.valuation_date and self.valuation_date + dt.timedelta(self.is_next_day)

    @cached_property
    def method(self) -> Method:
        return self.settings.method

    @property
    def uses_smiles(self) -> bool:
        return self.settings.smile and self.unknown != "vols"

    @property
    def curves(self) -> Curves:
        assert self.market is not None  # without one, rows priced by name have already failed
        return next_day_curves_of(self.market) if self.is_next_day else curves_of(self.market)

    def years(self, coded: Floats) -> Floats:
        """Coded times as years from today."""
        years = times.years(coded, self.today)
        if self.is_next_day:
            years[~times.is_date(coded)] -= ONE_DAY
        # What fell due during the day gone by is observed now.
        earliest = TIME_NOISE - ONE_DAY if self.is_next_day else -TIME_NOISE
        years[(years > earliest) & (years < TIME_NOISE)] = 0.0
        return years


def valuation_date(market: Market | None, settings: Settings) -> dt.date | None:
    if market is None:
        return settings.valuation_date
    if not isinstance(market, Market):
        raise TypeError(f"market must be a Market, not {type(market).__name__}; see Market.read")
    if settings.valuation_date not in (None, market.valuation_date):
        raise InputError(
            f"valuation_date is {settings.valuation_date}, but the market's is {market.valuation_date}"
        )
    return market.valuation_date


def first_day_from(years: Floats) -> Ints:
    return np.ceil((years - TIME_NOISE) * times.DAYS_PER_YEAR).astype(np.int64)


def last_day_until(years: Floats) -> Ints:
    return np.floor((years + TIME_NOISE) * times.DAYS_PER_YEAR).astype(np.int64)
