"""A market's tables turned into arrays that whole batches of trades can read at once."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import spans
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.curves.common import Quotes
from sbsm_frame.market.curves.correlations import Correlations
from sbsm_frame.market.curves.fixings import Fixings
from sbsm_frame.market.curves.names import Directory
from sbsm_frame.market.curves.prices import NO_PROBLEM, ForwardPrices
from sbsm_frame.market.curves.rates import Rates
from sbsm_frame.market.curves.vols import Vols
from sbsm_frame.market.tables.loading import Table


class Curves:
    """Times are years, and days are whole days, from the valuation date."""

    def __init__(self, tables: Mapping[str, Table], today: dt.date) -> None:
        self.today = today
        self.directory = directory = Directory(tables, today)
        self.quotes = Quotes(directory.names)
        self.calendars = Calendars(today, directory.calendars, tables["holidays"])
        self.rates = Rates(tables["rates"], directory.currencies, today, self.quotes)
        self.prices = ForwardPrices(tables, today, directory, self.rates, self.calendars, self.quotes)
        self.vols = Vols(tables["vols"], today, directory, self.quotes)
        self.correlations = Correlations(tables["correlations"], directory)
        self.fixings = Fixings(tables["fixings"], today, directory)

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

    def unfixed_prices(self) -> tuple[list[str], Floats]:
        """The names that have a price today but no fixing yet, and those prices."""
        name = np.array(list(self.directory.ids.values()), np.int64)
        now = np.zeros(len(name))
        segment = self.prices.locate(name, now)
        due = (self.prices.segments.problem[segment] == NO_PROBLEM) & np.isnan(self.fixings.on(name, now))
        price = self.prices.shifted_forward(segment, now) - self.directory.shift[name]
        return [self.directory.names[i] for i in name[due]], price[due]
