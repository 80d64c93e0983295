"""Prices, statuses and messages for every row."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame import engine
from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.engine.types import Prices
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.execute.blocks import read_jobs
from sbsm_frame.valuation.execute.chunks import Chunk, shares_for
from sbsm_frame.valuation.execute.job import Job, Progress, run_tasks
from sbsm_frame.valuation.resolve.payoffs import Payoffs

STATUSES = ("ok", "expired", "inexact", "failed")
OK, EXPIRED, INEXACT, FAILED = range(4)
INEXACT_MESSAGE = (
    "tol: the estimated error still exceeds the tolerance at the cap on work; see the error column"
)
NOT_FINITE = "the price is not a finite number; the inputs are too extreme to compute with"


def value_schema(settings: Settings) -> pa.Schema:
    number, text = pa.float64(), pa.string()
    reported = {"reporting_value": number} if settings.reporting_currency else {}
    amounts = {"price": number, "value": number, "currency": text, **reported}
    return pa.schema(amounts | {"error": number, "node_count": pa.int64(), "status": text, "message": text})


class ByTrade(NamedTuple):
    price: Floats
    value: Floats
    rate: Floats  # into the reporting currency; 1 without one
    status: Ints
    faults: Faults


class Values:
    """A job's results. Chunks hold different options, so threads may record at the same time."""

    def __init__(self, job: Job) -> None:
        self.job = job
        # Per option, for a unit of its trade.
        self.worth = np.where(job.paid, 0.0, np.nan)
        self._error = self.worth.copy()
        self._node_count = np.zeros(len(job.paid), np.int64)
        self._inexact = np.zeros(len(job.paid), bool)
        self._faults: list[Faults] = []

    def price_chunk(self, chunk: Chunk) -> None:
        payoffs = self.job.payoffs(chunk)
        self.record(payoffs, payoffs.price())

    def record(self, payoffs: Payoffs, prices: Prices, tolerances: float = 1.0) -> None:
        rows, error, worth = payoffs.rows, prices.error + payoffs.rule_error, payoffs.worth.value
        price = prices.price * worth
        self.worth[rows], self._error[rows], self._node_count[rows] = (
            price,
            error * np.abs(worth),
            prices.node_count,
        )
        if not self.job.context.method.is_paper:
            self._inexact[rows] = ~(error <= tolerances * payoffs.tolerance)
        self._faults.append(payoffs.faults)
        unusable = ~np.isfinite(price * self.job.options.book.quantity[rows])
        for code in np.unique(prices.refusal[unusable]).tolist() if unusable.any() else ():
            refused = rows[unusable & (prices.refusal == code)]
            self._faults.append(Faults.at(refused, "price", engine.REFUSALS.get(code, NOT_FINITE)))

    @cached_property
    def trades(self) -> ByTrade:
        """To be read once every chunk is recorded."""
        job, options, count = self.job, self.job.options, len(self.job.book)
        found = Faults.join(self._faults).moved_to(options.row)
        faults = Faults.join([job.faults, found if len(options.row) == count else found.once()])
        expired = options.by_trade(~job.paid) == 0
        rate = np.ones(count)
        if job.context.settings.reporting_currency:
            rate, unconverted = job.reporting_rates(~expired & ~faults.mask(count))
            faults = Faults.join([faults, unconverted])
        price = options.by_trade(self.worth)
        status = np.where(expired, EXPIRED, np.where(options.by_trade(self._inexact), INEXACT, OK))
        if len(faults):
            price, faults = (
                np.where(faults.mask(count), np.nan, price),
                faults.worded(job.context.settings.audience),
            )
            status[faults.row] = FAILED
        # Adding zero makes a short position that is worth nothing 0, not -0.
        return ByTrade(price, price * job.book.quantity + 0.0, rate, status, faults)

    def table(self) -> pa.Table:
        (price, value, rate, status, faults), job = self.trades, self.job
        rows, currency, failed = len(status), job.currencies(), status == FAILED
        message = pa.nulls(rows, pa.string())
        if status.max(initial=OK) >= INEXACT:
            message = pc.if_else(failed, faults.messages(rows).cast(pa.string()), message)
            message = pc.if_else(status == INEXACT, INEXACT_MESSAGE, message)
        columns = {
            "price": price,
            "value": value,
            "currency": pa.array(currency.names, pa.string()).take(
                pa.array(currency.code, mask=currency.code < 0)
            ),
            "reporting_value": value * rate,
            "error": np.where(
                failed | job.context.method.is_paper, np.nan, job.options.by_trade(self._error)
            ),
            "node_count": job.options.by_trade(self._node_count).astype(np.int64) * ~failed,
            "status": pa.array(STATUSES).take(status),
            "message": message,
        }
        schema = value_schema(job.context.settings)
        return pa.Table.from_arrays([columns[name] for name in schema.names], schema=schema)


class BookValues:
    """The values of jobs that follow each other, as one book's."""

    def __init__(self, jobs: list[Job], threads: int, progress: Progress = None) -> None:
        self._threads = threads

        def prepare(job: Job) -> tuple[Values, list[Chunk]]:
            return Values(job), job.chunks(shares_for(threads, len(jobs)))

        prepared = in_threads(prepare, jobs, threads)
        self.parts = [values for values, _ in prepared]
        tasks = [(values.price_chunk, chunk) for values, chunks in prepared for chunk in chunks]
        run_tasks(tasks, sum(len(job.book) for job in jobs), threads, progress)

    @cached_property
    def trades(self) -> ByTrade:
        parts = in_threads(lambda part: part.trades, self.parts, self._threads)
        if len(parts) == 1:
            return parts[0]
        first = starts_of(np.array([len(part.price) for part in parts]))
        faults = Faults.join(
            replace(part.faults, row=part.faults.row + first[i]) for i, part in enumerate(parts)
        )
        price, value, rate, status = (np.concatenate([part[n] for part in parts]) for n in range(4))
        return ByTrade(price, value, rate, status, faults)

    def table(self) -> pa.Table:
        return pa.concat_tables(in_threads(Values.table, self.parts, self._threads))


def value_book(
    data: Any,
    market: Market | None,
    settings: Settings,
    threads: int | None = None,
    progress: Progress = None,
) -> BookValues:
    threads = thread_count(threads)
    return BookValues(read_jobs(data, market, settings, threads), threads, progress)


def value_table(data: Any, market: Market | None, settings: Settings, threads: int | None = None) -> pa.Table:
    """One row of `value_schema` per row of `data`, a DataFrame or an Arrow table."""
    return value_book(data, market, settings, threads).table()
