"""What each trade made between two markets, and why."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import InputError, quote, warn
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.trades import trade_ids
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.snapshot import Market, curves_of, market_of
from sbsm_frame.market.steps import known_fixings, with_ended_contracts
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.daily.attribution import PARTS, attribute, with_due
from sbsm_frame.valuation.daily.trading import Booking, Changes, Departures, Earlier
from sbsm_frame.valuation.execute.job import Job, Progress, read_job
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.execute.values import (
    EXPIRED,
    FAILED,
    INEXACT,
    INEXACT_MESSAGE,
    OK,
    STATUSES,
    Values,
)

AMOUNTS = ("value_before", "value_after", "cash", "pnl", *PARTS)
PNL_SCHEMA = pa.schema(
    {
        "currency": pa.string(),
        **dict.fromkeys(AMOUNTS, pa.float64()),
        "status": pa.string(),
        "message": pa.string(),
    }
)
PRICINGS = 4  # about how many times a book is priced, to show progress by


class Day(NamedTuple):
    """Per trade, on one of the two days."""

    value: Floats
    rate: Floats
    inexact: Bools
    faults: Faults


def check_days(before: Any, after: Any) -> None:
    for name, market in ("before", before), ("after", after):
        if not isinstance(market, Market):
            raise InputError(f"{name} must be a Market, not {type(market).__name__}")
    if after.valuation_date < before.valuation_date:
        raise InputError(
            f"the market before is of {before.valuation_date}, which is later than the one after, of "
            f"{after.valuation_date}: give the earlier one first"
        )


def pnl_table(
    data: Any,
    before: Market,
    after: Market,
    settings: Settings,
    earlier: Earlier | None = None,
    threads: int | None = None,
    progress: Progress = None,
) -> pa.Table:
    """One row of `PNL_SCHEMA` per trade. Without the `earlier` book, every trade was held on both days."""
    job, after = _read(data, before, after, settings)
    changes = Changes.none(len(job.book)) if earlier is None else earlier.changes(data, job.book)
    return _table(job, after, changes, threads, progress)


def departures(
    data: Any, today: Earlier, before: Market, after: Market, settings: Settings, threads: int | None = None
) -> tuple[Departures, Ints, pa.Table]:
    """For rows of the earlier day's book: those amended since; and those no longer held, with their P&L."""
    job, after = _read(data, before, after, settings)
    changes = today.changes(data, job.book)
    paid_off = job.options.by_trade(~job.against(after).paid) == 0
    gone, amended = changes.booking == Booking.NEW, changes.booking == Booking.AMENDED
    # A trade that leaves the book once it has paid was not cancelled.
    booking = np.select([gone & paid_off, gone | amended], [Booking.HELD, Booking.CANCELLED], Booking.SKIPPED)
    unmatched = changes.faults.only(gone[changes.faults.row])
    table = _table(
        job, after, Changes.none(len(gone))._replace(booking=booking, faults=unmatched), threads, None
    )
    rows = np.flatnonzero(gone & ~(paid_off & (job.options.by_trade(~job.paid) == 0)))
    ids, left = trade_ids(data), table.take(rows)
    assert ids is not None
    said = [f"trade_id: {quote(name)} is no longer in the book" for name in ids.take(rows).to_pylist()]
    message = pc.binary_join_element_wise(
        pa.array(said, pa.string()), left["message"], "; ", null_handling="skip"
    )
    left = left.set_column(left.column_names.index("message"), "message", message)
    return Departures.of(changes.trade[amended], table.filter(amended)), rows, left


def _read(data: Any, before: Market, after: Market, settings: Settings) -> tuple[Job, Market]:
    """The trades on the earlier day, and the later market as they need it."""
    check_days(before, after)
    if settings.valuation_date is not None:
        raise InputError("pnl takes its two days from the markets, so it has no valuation_date")
    job = read_job(data, before, settings)
    later = with_ended_contracts(curves_of(before), curves_of(after), job.book.names)
    return job, after if later is curves_of(after) else market_of(later)


def _table(job: Job, after: Market, changes: Changes, threads: int | None, progress: Progress) -> pa.Table:
    book, options, booking, count = job.book, job.options, changes.booking, len(job.book)
    later, quantity = job.against(after), book.quantity
    is_held = booking == Booking.HELD
    was_there, is_there = (
        is_held | (booking == Booking.CANCELLED),
        is_held | (booking == Booking.NEW) | (booking == Booking.AMENDED),
    )
    _doubt_what_stands_still(job, later, is_held)
    reporting, own = job.context.settings.reporting_currency, later.currencies().objects()
    own = np.where(own.astype(bool), own, job.currencies().objects())
    currency = np.full(count, reporting, object) if reporting else own
    changes = changes.converted(currency, job.context)

    base = Baseline(job.only(was_there[options.row]), threads, progress)
    end = Baseline(later.only(is_there[options.row]), threads, progress).values
    due = ~job.paid & later.paid & is_there[options.row]
    payments = _payments(job, later, due, threads)
    start, finish = _day(base.values, was_there, base.values), _day(end, is_there, payments)
    faults = Faults.join(
        [changes.faults, _on(start.faults, finish.faults, job), _on(finish.faults, start.faults, later)]
    ).once()
    failed = faults.mask(count)

    explained = attribute(base, after, ~job.paid & (is_held & ~failed)[options.row], threads, progress)
    amounts = {name: options.by_trade(part) * quantity * finish.rate for name, part in explained.items()}
    amounts["fx"] += np.where(is_held, start.value * (finish.rate - start.rate), 0.0)
    # The buyer pays the premium when a trade is booked, and has it back if the booking is undone.
    premium = (
        np.nan_to_num(book.premium) * quantity * (was_there * start.rate - is_there * finish.rate) * ~is_held
    )
    paid = options.by_trade(np.where(due, payments.worth, 0.0)) * quantity * finish.rate
    amounts["value_before"] = start.value * start.rate + changes.value_before
    amounts["value_after"], amounts["cash"] = (
        finish.value * finish.rate,
        paid + premium + changes.premium_back,
    )
    amounts["pnl"] = pnl = amounts["value_after"] - amounts["value_before"] + amounts["cash"]
    amounts["trading"] = np.where(is_held, 0.0, pnl)
    amounts["unexplained"] = pnl - sum(amounts[name] for name in PARTS)

    status = np.where(start.inexact | finish.inexact, INEXACT, OK)
    status[(options.by_trade(~job.paid) == 0) & is_held] = EXPIRED
    status[failed] = FAILED
    message = pc.if_else(failed, faults.messages(count).cast(pa.string()), None)
    columns = [
        pa.array(currency, pa.string()),
        *(np.where(failed & (name not in AMOUNTS[:2]), np.nan, amounts[name] + 0.0) for name in AMOUNTS),
        pa.array(STATUSES).take(status),
        pc.if_else(status == INEXACT, INEXACT_MESSAGE, message),
    ]
    return pa.Table.from_arrays(columns, schema=PNL_SCHEMA)


def _payments(job: Job, later: Job, due: Bools, threads: int | None) -> Values:
    """What the options that fall due between the days paid."""
    paying = with_due(later, due).only(due)
    found = Baseline(paying, threads).values
    if (lacking := due & np.isnan(found.worth) & ~later.failed).any():
        assert later.context.market is not None
        before, after = job.context.curves, curves_of(later.context.market)
        filled = market_of(Curves({**after.tables, "fixings": known_fixings(before, after)}, after.today))
        found = Baseline(with_due(job.against(filled), due).only(due), threads).values
        if not np.isnan(found.worth[lacking]).all():
            warn(
                f"the market of {after.today} lacks fixings for some trades that have paid; their cash is "
                f"taken from the fixings and closing prices of {before.today}"
            )
    return found


def _day(values: Values, counted: Bools, more: Values) -> Day:
    """Trades that are not `counted` are worth nothing. `more` holds other options of the same day."""
    job, found = values.job, values.trades
    needs_rate = counted & ((job.options.by_trade(~job.paid | ~more.job.paid)) > 0)
    rate, unconverted = job.reporting_rates(needs_rate & ~found.faults.mask(len(counted)))
    faults = Faults.join([found.faults, more.trades.faults, unconverted])
    inexact = (found.status == INEXACT) | (more.trades.status == INEXACT)
    return Day(np.where(counted, found.value, 0.0), rate, inexact, faults.only(counted[faults.row]))


def _on(faults: Faults, others: Faults, job: Job) -> Faults:
    """Says on which day each fault is, unless it is on both."""
    both = set(zip(others.row.tolist(), others.cause, strict=True))
    entries = zip(faults.row.tolist(), faults.cause, strict=True)
    causes = [entry[1] if entry in both else f"{entry[1]} (on {job.context.today})" for entry in entries]
    return replace(faults, cause=np.array(causes, object))


def _doubt_what_stands_still(job: Job, later: Job, is_held: Bools) -> None:
    book, sound = job.book, is_held & ~job.book.failed
    if (sound & ~book.by_name).any():
        warn(
            "no market moves the inline market data of some trades, so their P&L shows no such move; "
            "name underlyings instead"
        )
    in_years = ~np.isnan(book.expiry) & ~times.is_date(book.expiry)
    if job.context.today != later.context.today and (sound & in_years).any():
        warn("an expiry given in years is as far off on each day, so such trades show no theta; give dates")
