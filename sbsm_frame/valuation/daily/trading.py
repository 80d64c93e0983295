"""Which trades are new, amended or cancelled since an earlier day's book."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import InputError
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.trades.bookings import NO_ID, Bookings, Hashes
from sbsm_frame.market.curves.common import Problem
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.context import Context
from sbsm_frame.valuation.execute.reporting import spot_rate


class Booking(IntEnum):
    HELD, NEW, AMENDED, CANCELLED, SKIPPED = range(5)


class Changes(NamedTuple):
    """Per trade of a book."""

    booking: Ints
    value_before: Floats  # of an amended trade, on its earlier terms
    premium_back: Floats  # and the premium that was paid on those
    currency: np.ndarray  # of those two amounts, or None
    faults: Faults
    trade: Hashes

    @classmethod
    def none(cls, count: int) -> "Changes":
        held, trade = np.full(count, Booking.HELD), np.zeros(count, np.uint64)
        return cls(held, np.zeros(count), np.zeros(count), np.full(count, None), Faults.none(), trade)

    def converted(self, currency: np.ndarray, context: Context) -> "Changes":
        """With the earlier amounts in each trade's present currency, which an amendment may have changed."""
        rate, faults = np.ones(len(currency)), [self.faults]
        moved = np.flatnonzero(
            self.currency.astype(bool) & currency.astype(bool) & (self.currency != currency)
        )
        for old, new in dict.fromkeys(zip(self.currency[moved], currency[moved], strict=True)):
            rows = moved[(self.currency[moved] == old) & (currency[moved] == new)]
            if isinstance(found := spot_rate(old, new, context), Problem):
                faults.append(Faults.at(rows, "previous", f"the currency was amended, and {found.text}"))
            rate[rows] = np.nan if isinstance(found, Problem) else found
        value, premium = self.value_before * rate, self.premium_back * rate
        return self._replace(value_before=value, premium_back=premium, faults=Faults.join(faults))


class Departures(NamedTuple):
    """The earlier terms of the trades that have been amended."""

    trade: Hashes
    value_before: Floats
    premium_back: Floats
    currency: np.ndarray
    message: np.ndarray  # why they cannot be valued, or None

    @classmethod
    def of(cls, trade: Hashes, cancelled: pa.Table) -> "Departures":
        failed = cancelled["status"].to_numpy() == "failed"
        *kept, message = (
            cancelled[name].to_numpy() for name in ("value_before", "cash", "currency", "message")
        )
        return cls._make([trade, *kept, np.where(failed, message, np.array(None))])

    @classmethod
    def join(cls, parts: list["Departures"]) -> "Departures":
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        return cls._make(column[np.argsort(columns[0])] for column in columns)


class Earlier(NamedTuple):
    """What a part of one day's book needs to know of the whole of both days'."""

    own: Bookings  # indexes: of its own book, and of the other day's
    other: Bookings
    departures: Departures | None = None

    def changes(self, data: Any, book: trades.Book) -> Changes:
        """A trade that the other book does not have is `NEW`."""
        trade, terms = Bookings.of(book, _ids(data))
        first, count = self.other.find(trade)
        count[trade == NO_ID] = 0
        booking = np.where(count == 0, Booking.NEW, Booking.HELD)
        booking[(count > 0) & (np.append(self.other.terms, NO_ID)[first] != terms)] = Booking.AMENDED
        repeated = (trade != NO_ID) & ((count > 1) | (self.own.find(trade)[1] > 1))
        faults = [
            Faults.at(
                np.flatnonzero(trade == NO_ID), "trade_id", "is missing, so the two books cannot be matched"
            ),
            Faults.at(
                np.flatnonzero(repeated), "trade_id", "is repeated, so the two books cannot be matched"
            ),
        ]
        changes = Changes.none(len(book))._replace(booking=booking, trade=trade)
        if self.departures is not None and len(
            rows := np.flatnonzero((booking == Booking.AMENDED) & ~repeated)
        ):
            old = np.searchsorted(self.departures.trade, trade[rows])
            changes.value_before[rows] = self.departures.value_before[old]
            changes.premium_back[rows] = self.departures.premium_back[old]
            changes.currency[rows] = self.departures.currency[old]
            message = self.departures.message[old]
            faults.append(Faults.at(rows[message.astype(bool)], "previous", message[message.astype(bool)]))
        return changes._replace(faults=Faults.join(faults))


def bookings_of(data: Any, market_date: Any, settings: Settings) -> Bookings:
    """Of a part of a book. `Bookings.index` puts the parts together."""
    return Bookings.of(trades.parse(data, market_date, settings.ignore_columns), _ids(data))


def _ids(data: Any) -> pa.Array:
    ids = trades.trade_ids(data)
    if ids is None:
        raise InputError("the two days' books are matched by trade_id, but one has no such column")
    return ids
