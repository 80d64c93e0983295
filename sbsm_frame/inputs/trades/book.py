"""Trades as typed arrays."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.cells.types import Lists, Names

OPTION_TYPES = ("call", "put", "binary_call", "binary_put")  # in the order of the engine's kinds
FREQUENCIES = ("daily", "weekly", "monthly", "continuous")
DAILY, WEEKLY, MONTHLY, CONTINUOUS = range(4)
NO_SCHEDULE = -1


@dataclass(frozen=True)
class Book:
    """One entry per row in every column. Only rows without faults hold meaningful values.

    Times are coded as `cells.times` says. In a sound row a per-leg column is not given, has one value for
    all legs, or has one per leg: `column.spread(book.legs, default)` writes it out.
    """

    option_type: Ints  # position in OPTION_TYPES
    strike: Floats
    quantity: Floats  # 1 where not given
    expiry: Floats  # time
    payment_date: Floats  # time; the expiry where not given
    legs: Ints
    weights: Lists  # per leg; not given means one leg of weight 1

    # A row has at most one of: fixing dates, a schedule, observation dates.
    fixing_dates: Lists  # times, in the given order, perhaps with repeats
    fixing_weights: Lists  # not given, or one per fixing date; normalised to sum to 1
    average_frequency: Ints  # position in FREQUENCIES, or NO_SCHEDULE
    average_start: Floats  # time; NaN without a schedule
    average_end: Floats  # time; the expiry where not given, NaN without a schedule
    observation_dates: Lists  # times, per leg
    common_days: Bools
    floating: Bools  # only with fixing dates or a schedule

    underlyings: Lists  # per leg, positions in `names`; given exactly in the rows that are priced by name
    names: tuple[str, ...]

    # Inline rows have spots or forwards, vols, a rate and, from two legs up, a correlation.
    spots: Lists
    forwards: Lists
    vols: Lists
    dividend_yields: Lists
    shifts: Lists
    correlation: Lists  # one number, or legs x legs: symmetric, unit diagonal, not yet known to be definite
    rate: Floats
    currency: Names  # upper case; a row priced by name may state one too

    faults: Faults
    notes: tuple[str, ...]  # to be issued as InputWarning

    def __len__(self) -> int:
        return len(self.strike)

    @cached_property
    def failed(self) -> Bools:
        return self.faults.mask(len(self))

    @property
    def by_name(self) -> Bools:
        return self.underlyings.given

    @property
    def uses_dates(self) -> Bools:
        """Rows that cannot be valued without a valuation date."""
        dated = times.is_date(self.expiry) | times.is_date(self.payment_date)
        dated |= times.is_date(self.average_start) | times.is_date(self.average_end)
        for column in (self.fixing_dates, self.observation_dates):
            dated |= column.reduce(np.logical_or, times.is_date(column.values), False)
        return dated

    def take(self, rows: Ints) -> Self:
        """The rows at these positions. The distinct lists and names are shared, not copied."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = {name: column.take(rows) for name, column in columns.items() if not isinstance(column, tuple)}
        return replace(self, **taken)
