"""Going through the earlier day's book, for the trades that were amended or have left since."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sbsm_frame.core.arrays import Ints
from sbsm_frame.errors import collected
from sbsm_frame.inputs.trades.bookings import Bookings
from sbsm_frame.market import Market
from sbsm_frame.pipeline.results import Results
from sbsm_frame.pipeline.run_inputs import Inputs
from sbsm_frame.pipeline.schedulers import Scheduler
from sbsm_frame.pipeline.shares import Assignment, check_version
from sbsm_frame.pipeline.windows import deal, part_bounds, read_windows, take_rows
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.daily.pnl import departures
from sbsm_frame.valuation.daily.trading import Departures, Earlier, bookings_of


@dataclass(frozen=True)
class _Comparison:
    """The task for a share of the earlier book."""

    today: Earlier
    days: tuple[Market, Market, Settings]
    version: str

    def __call__(self, trades: pa.Table) -> tuple[Departures, Ints, pa.Table]:
        check_version(self.version)
        with collected():  # today's book gives the same warnings, for the trades that still matter
            return departures(trades, self.today, *self.days, 1)


def compare_books(
    today: Inputs,
    previous: Inputs,
    assignment: Assignment,
    scheduler: Scheduler,
    pool: Executor,
    results: Results,
) -> Earlier:
    """What today's shares need to know of the earlier book. Trades that have left go to `results`."""
    days = assignment.days
    now, then = (Bookings.indexed(_bookings(book, days[0], pool)) for book in (today, previous))
    task, amended = _Comparison(Earlier(then, now), days, assignment.version), []
    for window in read_windows(previous, with_risk=False):
        trades = previous.priced_columns(window, ids=True)
        shares = deal(trades, scheduler.worker_count(), pool)
        terms, places, tables = zip(*scheduler.price(task, trades, shares, lambda _: None), strict=True)
        amended += terms
        gone = np.concatenate([rows[own] for rows, own in zip(shares, places, strict=True)])
        order = np.argsort(gone)
        if len(gone):
            results.write_departed(take_rows(window, gone[order]), pa.concat_tables(tables).take(order))
    return Earlier(now, then, Departures.join(amended))


def _bookings(book: Inputs, before: Market, pool: Executor) -> Iterator[Bookings]:
    def of_part(part: pa.Table) -> Bookings:
        with collected():
            return bookings_of(book.priced_columns(part, ids=True), before.valuation_date, book.settings)

    for window in read_windows(book, with_risk=False):
        yield from pool.map(of_part, [window[start:stop] for start, stop in part_bounds(len(window))])
