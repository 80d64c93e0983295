"""One call's trades: parsed, grouped into structures, and set against a market."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.errors import InputError, warn
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells.times import is_date
from sbsm_frame.inputs.cells.types import Names
from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.market.snapshot import Market, curves_of
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.chunks import (
    PRICE,
    Chunk,
    Effort,
    observation_counts,
    plan_chunks,
    shares_for,
    structure_costs,
)
from sbsm_frame.valuation.context import Context, Unknown
from sbsm_frame.valuation.inline import resolve_inline
from sbsm_frame.valuation.legs import Legs
from sbsm_frame.valuation.named import resolve_named
from sbsm_frame.valuation.problems import only
from sbsm_frame.valuation.resolved import Resolved

Result = TypeVar("Result")
Progress = Callable[[int], object] | None  # told how many more rows are done
Notes = list[str] | None  # a list collects what would otherwise be warnings

# A fault in these leaves the structure whole, so the row's market faults can be found in the same pass.
OPTION_COLUMNS = ("option_type", "strike", "quantity", "payment_date", "trade_id")
NEEDS_MARKET = "naming underlyings needs a Market; pass one, or give the market data inline"
NEEDS_DATE = "the row uses dates, so it needs a valuation date; pass valuation_date= or a Market"


@dataclass(frozen=True)
class Job:
    book: Book  # without its faults
    structure: Ints  # per row; -1 where there is none
    context: Context
    faults: Faults  # those found without looking at the market's data
    failed: Bools
    expired: Bools

    @classmethod
    def of(
        cls,
        book: Book,
        market: Market | None,
        settings: Settings,
        structure: Ints | None = None,
        unknown: Unknown | None = None,
    ) -> "Job":
        today = valuation_date(market, settings)
        find = curves_of(market).directory.find if market and book.names else lambda name: 0
        context = Context(
            today, settings.method, market, np.array(list(map(find, book.names)), np.int64), unknown
        )
        structure = group(book) if structure is None else structure

        book = replace(
            book, payment_date=np.where(np.isnan(book.payment_date), book.expiry, book.payment_date)
        )
        faults = book.faults
        if market is None:
            undated = (
                np.logical_or.reduce(list(book.dated_columns().values())) & ~book.by_name
                if today is None
                else np.zeros(len(book), bool)
            )
            if book.names or undated.any():
                nameless = Faults.at(np.flatnonzero(book.by_name), "underlyings", NEEDS_MARKET)
                faults = Faults.join([faults, nameless, *_undated(book, undated)])
                structure = np.where(book.by_name | undated, -1, structure)
        failed = faults.mask(len(book))
        paid = context.years(book.payment_date) < 0
        structure = np.where(paid, -1, structure)
        return cls(replace(book, faults=Faults.none()), structure, context, faults, failed, paid & ~failed)

    def resolve(self, chunk: Chunk, context: Context | None = None) -> Resolved:
        legs = Legs.of(self.book.take(chunk.rows[chunk.option_start[:-1]]), context or self.context)
        return resolve_inline(legs) if legs.name is None else resolve_named(legs)

    def chunks(self, shares: int, effort: Effort = PRICE) -> list[Chunk]:
        """Every row that has a structure."""
        rows = np.flatnonzero(self.structure >= 0)
        return plan_chunks(self.book, rows, self.structure[rows], self.context, shares, effort)

    def run(
        self,
        work: Callable[[Chunk], Result],
        threads: int | None,
        progress: Progress = None,
        effort: Effort = PRICE,
    ) -> list[Result]:
        threads = thread_count(threads)
        tasks = [(work, chunk) for chunk in self.chunks(shares_for(threads), effort)]
        return run_tasks(tasks, len(self.book), threads, progress)

    def currencies(self) -> Names:
        """Each row's currency, as far as it is known."""
        book, stated = self.book, self.book.currency
        if not book.names or self.context.market is None:
            return stated
        directory, legs = self.context.curves.directory, book.underlyings
        of_list = legs.reduce(np.maximum, directory.currency[self.context.name_ids][legs.values], 0)
        code = np.where(of_list > 0, len(stated.names) + of_list, stated.code)
        return Names(code, (*stated.names, *directory.currencies))


def run_tasks(
    tasks: Sequence[tuple[Callable[[Chunk], Result], Chunk]], rows: int, threads: int, progress: Progress
) -> list[Result]:
    """Do each task's work on its chunk. `rows` also counts those that are in no chunk."""

    def quietly(task: tuple[Callable[[Chunk], Result], Chunk]) -> Result:
        with np.errstate(all="ignore"):  # whatever is not finite is reported by row
            return task[0](task[1])

    tell = progress or (lambda count: None)
    tell(rows - sum(len(chunk.rows) for _, chunk in tasks))
    return in_threads(quietly, tasks, threads, lambda task: tell(len(task[1].rows)))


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


def read_book(data: Any, market: Market | None, settings: Settings, notes: Notes = None) -> Book:
    """Parse the trades, and say what looks mistaken."""
    book = trades.parse(data, valuation_date(market, settings), settings.ignore_columns)
    for text in book.notes:
        note(text, notes)
    return book


def read_job(data: Any, market: Market | None, settings: Settings, notes: Notes = None) -> Job:
    return Job.of(read_book(data, market, settings, notes), market, settings)


def note(text: str, notes: Notes) -> None:
    if notes is None:
        warn(text)
    else:
        notes.append(text)


def group(book: Book) -> Ints:
    faults = book.faults
    if len(faults):
        structural = ~np.logical_or.reduce([faults.column == column for column in OPTION_COLUMNS])
        book = replace(book, faults=only(faults, structural))
    return trades.group(book).structure


def estimate_cost(data: Any) -> Floats:
    """Per row, a rough relative cost of pricing it alone."""
    book = trades.parse(data)
    context = Context(dt.date(2000, 1, 1), Settings().method, None, np.zeros(0, np.int64))
    rows = np.flatnonzero(~book.failed)
    cost = np.ones(len(book))
    cost[rows] = structure_costs(book.legs[rows], observation_counts(book, rows, context))
    return cost


def _undated(book: Book, undated: Bools) -> list[Faults]:
    """Faults for rows that use dates without a valuation date, each laid to its first dated column."""
    dated = {
        name: is_date(getattr(book, name))
        for name in ("expiry", "payment_date", "average_start", "average_end")
    }
    dated |= {name: getattr(book, name).given for name in ("fixing_dates", "observation_dates")}
    faults = []
    for column, has_date in dated.items():
        faults.append(Faults.at(np.flatnonzero(undated & has_date), column, NEEDS_DATE))
        undated = undated & ~has_date
    return faults
