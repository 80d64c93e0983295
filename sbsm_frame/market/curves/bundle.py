"""All of a market's curves."""

import copy
import datetime as dt
from collections.abc import Mapping

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import spans
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.curves.correlations import Correlations
from sbsm_frame.market.curves.exchange import Exchange
from sbsm_frame.market.curves.fixings import Fixings
from sbsm_frame.market.curves.names import Directory
from sbsm_frame.market.curves.prices import ForwardPrices
from sbsm_frame.market.curves.quoted_smiles import Expiry
from sbsm_frame.market.curves.quotes import Quotes
from sbsm_frame.market.curves.rates import Rates
from sbsm_frame.market.curves.surfaces import Surfaces
from sbsm_frame.market.curves.vols import Vols
from sbsm_frame.market.tables import Table


class Curves:
    """Times are years, and days are whole days, from the valuation date."""

    def __init__(self, tables: Mapping[str, Table], today: dt.date) -> None:
        self.tables, self.today = tables, today
        self.directory = directory = Directory(tables, today)
        self.exchange = Exchange(directory)
        self.calendars = Calendars(today, directory.calendars, tables["holidays"])
        self.fixings = Fixings(tables["fixings"], today, directory)
        self.correlations = Correlations(tables["correlations"], directory)
        self.rates = Rates(tables["rates"], directory.currencies, today)
        self.prices = ForwardPrices(tables, today, directory, self.rates, self.calendars)
        self.vols = Vols(tables["vols"], today, directory, self.prices, self.rates)
        self.surfaces = Surfaces(self.vols, directory, self.prices)

    def requoted(self, moved: Mapping[str, Table], same_vols: bool = False) -> "Curves":
        """The curves with other numbers in some tables of quotes. What did not move is shared, not rebuilt.

        `same_vols` vouches that every smile has the vols that it had at each moneyness.
        """
        new, today, directory = copy.copy(self), self.today, self.directory
        new.tables = tables = {**self.tables, **moved}
        if "correlations" in moved:
            new.correlations = Correlations(tables["correlations"], directory)
        if "rates" in moved:
            new.rates = Rates(tables["rates"], directory.currencies, today)
        if moved.keys() - {"correlations", "vols"}:
            new.prices = ForwardPrices(tables, today, directory, new.rates, self.calendars)
        if not same_vols and (
            "vols" in moved or (new.prices is not self.prices and self.vols.has_smile.any())
        ):
            new.vols = Vols(tables["vols"], today, directory, new.prices, new.rates)
        new.surfaces = Surfaces(new.vols, directory, new.prices)
        return new

    def strikes_of(self, name: int, expiry: Expiry) -> Floats:
        """Of a smile's quotes."""
        assert expiry.points is not None
        forward = self.prices.under_options(np.array([name]), np.array([expiry.day])).value
        return forward * np.exp(expiry.points.log_moneyness) - self.directory.shift[name]

    def shares_dynamics(self, other: "Curves") -> bool:
        return self.vols is other.vols and self.correlations is other.correlations

    def quotes(self, measure: str) -> Quotes:
        parts = {
            "delta": self.prices,
            "gamma": self.prices,
            "rho": self.rates,
            "correlation": self.correlations,
        }
        return parts.get(measure, self.vols).quotes  # type: ignore[attr-defined]

    def corners(self, name: Ints) -> tuple[Ints, Floats]:
        """The days on which these names' forwards or vols jump or bend, as (position in `name`, day)."""
        owners, times = [], []
        for start, ends in (
            (self.prices.start, self.prices.segments.end),
            (self.vols.start, self.vols.pieces.end),
        ):
            counts = start[name + 1] - start[name] - 1
            owners.append(np.repeat(np.arange(len(name)), counts))
            times.append(ends[spans(start[name], counts)])
        return np.concatenate(owners), np.rint(np.concatenate(times) * DAYS_PER_YEAR)
