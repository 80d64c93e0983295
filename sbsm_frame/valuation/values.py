"""Prices, statuses and messages for every row."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame import engine
from sbsm_frame.core.arrays import Bools
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.engine.types import Prices
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.blocks import read_jobs
from sbsm_frame.valuation.chunks import Chunk, shares_for
from sbsm_frame.valuation.job import Job, Notes, Progress, run_tasks
from sbsm_frame.valuation.terms import Terms, terms_of

STATUSES = ("ok", "expired", "inexact", "failed")
OK, EXPIRED, INEXACT, FAILED = range(4)
VALUE_SCHEMA = pa.schema(
    {
        "price": pa.float64(),
        "value": pa.float64(),
        "currency": pa.string(),
        "error": pa.float64(),
        "node_count": pa.int64(),
        "status": pa.string(),
        "message": pa.string(),
    }
)
INEXACT_MESSAGE = (
    "tol: the estimated error still exceeds the tolerance at the cap on work; see the error column"
)
NOT_FINITE = "the price is not a finite number; the inputs are too extreme to compute with"


class Values:
    """A job's results by row. Chunks hold different rows, so threads may record at the same time."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.price = np.where(job.expired, 0.0, np.nan)
        self.error = np.full(len(job.book), np.nan) if job.context.method.is_paper else self.price.copy()
        self.node_count = np.zeros(len(job.book), np.int64)
        self.status = np.where(job.expired, np.int8(EXPIRED), np.int8(FAILED))
        self._faults = [job.faults]

    def price_chunk(self, chunk: Chunk) -> None:
        terms = terms_of(self.job, chunk, self.job.resolve(chunk))
        self.record(terms, engine.price(terms.resolved.structures, terms.options, self.job.context.method))

    def record(self, terms: Terms, prices: Prices) -> Bools:
        """Keep a chunk's prices, and return which of them are usable."""
        rows, error = terms.rows, prices.error + terms.rule_error
        price = prices.price * terms.discount
        usable = np.isfinite(price * self.job.book.quantity[rows])
        self.price[rows], self.error[rows] = price, error * terms.discount
        self.node_count[rows] = prices.node_count
        exact = self.job.context.method.is_paper or error <= terms.tolerance
        self.status[rows] = np.where(exact, OK, INEXACT)
        self._faults.append(terms.faults)
        if not usable.all():
            self._fail(rows[~usable], prices.refusal[~usable])
        return usable

    def _fail(self, rows: np.ndarray, refusal: np.ndarray) -> None:
        self.price[rows], self.error[rows], self.node_count[rows], self.status[rows] = (
            np.nan,
            np.nan,
            0,
            FAILED,
        )
        for code in np.unique(refusal).tolist():
            self._faults.append(
                Faults.at(rows[refusal == code], "price", engine.REFUSALS.get(code, NOT_FINITE))
            )

    @property
    def faults(self) -> Faults:
        return Faults.join(self._faults)

    @property
    def inexact(self) -> int:
        return int((self.status == INEXACT).sum())

    @property
    def value(self) -> np.ndarray:
        return self.price * self.job.book.quantity + 0.0  # a short position worth nothing is 0, not -0

    def table(self) -> pa.Table:
        rows, currency = len(self.status), self.job.currencies()
        message = pa.nulls(rows, pa.string())
        if self.status.max(initial=OK) >= INEXACT:
            message = pc.if_else(self.status == FAILED, self.faults.messages(rows).cast(pa.string()), message)
            message = pc.if_else(self.status == INEXACT, INEXACT_MESSAGE, message)
        currencies = pa.array(currency.names, pa.string()).take(
            pa.array(currency.code, mask=currency.code < 0)
        )
        status = pa.array(STATUSES).take(self.status)
        columns = [self.price, self.value, currencies, self.error, self.node_count, status, message]
        return pa.Table.from_arrays(columns, schema=VALUE_SCHEMA)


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

    @property
    def price(self) -> np.ndarray:
        return np.concatenate([part.price for part in self.parts])

    @property
    def inexact(self) -> int:
        return sum(part.inexact for part in self.parts)

    @property
    def faults(self) -> Faults:
        first = starts_of(np.array([len(part.price) for part in self.parts]))
        found = [part.faults for part in self.parts]
        return Faults.join(replace(faults, row=faults.row + first[i]) for i, faults in enumerate(found))

    def table(self) -> pa.Table:
        return pa.concat_tables(in_threads(Values.table, self.parts, self._threads))


def value_job(job: Job, threads: int | None, progress: Progress = None) -> Values:
    return BookValues([job], thread_count(threads), progress).parts[0]


def value_book(
    data: Any,
    market: Market | None,
    settings: Settings,
    threads: int | None = None,
    progress: Progress = None,
    notes: Notes = None,
) -> BookValues:
    threads = thread_count(threads)
    return BookValues(read_jobs(data, market, settings, threads, notes), threads, progress)


def value_table(
    data: Any, market: Market | None, settings: Settings, threads: int | None = None, notes: Notes = None
) -> pa.Table:
    """One row of `VALUE_SCHEMA` per row of `data`, a DataFrame or an Arrow table."""
    return value_book(data, market, settings, threads, notes=notes).table()
