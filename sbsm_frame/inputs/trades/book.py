"""Trades as typed arrays."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.inputs.cells import Lists, Names, times

OPTION_TYPES = ("call", "put", "binary_call", "binary_put", "swap")  # the engine's kinds, then the swap
SWAP = OPTION_TYPES.index("swap")
FREQUENCIES = ("daily", "weekly", "monthly", "continuous", "calendar_daily")
NO_SCHEDULE, DAILY, WEEKLY, MONTHLY, CONTINUOUS, CALENDAR_DAILY = range(-1, 5)
FX_RULES = ("composite", "quanto", "payoff")
NO_FX_RULE, COMPOSITE, QUANTO, PAYOFF = range(-1, 3)


@dataclass(frozen=True)
class Book:
    """One entry per row in every column. Only rows without faults hold meaningful values.

    A field that is named after a column of `TRADES` holds that column, with its default where not given; a
    choice of words is a position among them. Times are coded as `cells.times` says. In a sound row a per-leg
    column is not given, has one value for all legs, or has one per leg: `spread(book.legs, default)` writes
    it out.
    """

    quantity: Floats  # signed by the side
    premium: Floats
    option_type: Ints
    strike: Floats
    payout: Floats  # 1 unless the row is a binary
    rounding: Floats
    payment_date: Floats  # time; NaN where it is left to the expiry and `payment_lag`
    payment_lag: Floats
    margining: Ints
    quantity_per: Ints

    legs: Ints
    weights: Lists  # per leg; not given means one leg of weight 1
    initial_levels: Lists
    nearby: Lists
    linear: Bools  # a swap, which needs no vol or correlation
    expiry: Floats  # time; NaN in a strip
    first_month: Ints  # of a strip, from January 1970
    months: Ints  # 0 unless the row is a strip
    # A row has at most one of: fixing dates, a schedule, observation dates.
    fixing_dates: Lists  # times, in the given order, perhaps with repeats
    fixing_weights: Lists  # not given, or one per fixing date; normalised to sum to 1
    average_frequency: Ints
    average_start: Floats  # time; NaN without a schedule
    average_end: Floats  # time; the expiry where not given, NaN without a schedule
    observation_dates: Lists  # times, per leg
    pricing_days: Ints
    strike_type: Ints

    underlyings: Lists  # per leg, positions in `names`; given exactly in the rows that are priced by name
    names: tuple[str, ...]
    currency: Names  # of an inline row; one priced by name may state it too
    settlement_currency: Names
    fx_rule: Ints
    fx_rates: Lists

    # Inline rows have spots or forwards, a rate and, unless linear, vols and from two legs up a correlation.
    spots: Lists
    forwards: Lists
    vols: Lists
    dividend_yields: Lists
    shifts: Lists
    correlation: Lists  # one number, or legs x legs: symmetric, unit diagonal, not yet known to be definite
    rate: Floats

    faults: Faults
    notes: tuple[str, ...]  # to be issued as InputWarning

    def __len__(self) -> int:
        return len(self.strike)

    @cached_property
    def failed(self) -> Bools:
        return self.faults.mask(len(self))

    @cached_property
    def by_name(self) -> Bools:
        return self.underlyings.given

    @property
    def common_days(self) -> Bools:
        return self.pricing_days == 1

    @property
    def floating(self) -> Bools:
        return self.strike_type == 1

    def columns(self) -> dict[str, Any]:
        """The fields that have an entry per row. Those that no row gives may be one and the same object."""
        return {name: getattr(self, name) for name in _PER_ROW}

    def take(self, rows: Ints) -> Self:
        """The rows at these positions. The distinct lists and names are shared, not copied."""
        if len(rows) == len(self) == 1:
            return self
        columns = self.columns()
        taken = {id(column): column for column in columns.values()}
        taken = {key: column.take(rows) for key, column in taken.items()}
        return replace(
            self, faults=self.faults.take(rows), **{name: taken[id(columns[name])] for name in columns}
        )

    def dated_columns(self) -> dict[str, Bools]:
        """For each column, the rows in which it cannot be read without a valuation date."""
        scalars = ("expiry", "payment_date", "average_start", "average_end")
        dated = {name: times.is_date(getattr(self, name)) for name in scalars}
        for name in ("fixing_dates", "observation_dates"):
            column = getattr(self, name)
            if len(column.values):
                dated[name] = column.reduce(np.logical_or, times.is_date(column.values), False)
        return dated | {"period": self.months > 0, "payment_lag": self.payment_lag > 0}


_PER_ROW = [field.name for field in fields(Book) if field.name not in ("names", "faults", "notes")]
