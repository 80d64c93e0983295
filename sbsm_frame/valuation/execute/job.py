"""One call's trades: parsed, expanded to options, grouped into structures, and set against a market."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.ragged import owners
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.errors import warn
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells.types import Names
from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.context import NEEDS_DATE, NEEDS_MARKET, Context, valuation_date
from sbsm_frame.valuation.execute.chunks import (
    PRICE,
    Chunk,
    Effort,
    observation_counts,
    plan_chunks,
    shares_for,
    structure_costs,
)
from sbsm_frame.valuation.execute.reporting import reporting_rates
from sbsm_frame.valuation.legs.inline import InlineLegs
from sbsm_frame.valuation.legs.named import NamedLegs
from sbsm_frame.valuation.resolve.payoffs import Payoffs
from sbsm_frame.valuation.resolve.structures import Reusable, resolve
from sbsm_frame.valuation.schedules.strips import OptionBook

Result = TypeVar("Result")
Progress = Callable[[int], object] | None  # told how many more rows are done


@dataclass(frozen=True)
class Job:
    book: Book  # a row per trade
    undated: OptionBook  # its options, as they are in any market
    options: OptionBook  # and with their dates in this one
    context: Context
    faults: Faults  # by trade: those found before any structure is resolved
    # Per option.
    structure: Ints  # -1 for one that is paid, or cannot be resolved
    failed: Bools
    paid: Bools

    @classmethod
    def of(cls, book: Book, context: Context, undated: OptionBook | None = None) -> Self:
        undated = undated or OptionBook.of(book)
        row, structure, faults = undated.row, undated.structure, [book.faults]
        if context.market is None and len(unplaced := _without_market(book, context.today)):
            faults.append(unplaced)
            structure = np.where(unplaced.mask(len(book))[row], -1, structure)
        options, by_option = undated.dated(context)
        if len(by_option):
            faults.append(by_option.moved_to(row).once())
        paid = context.years(options.book.payment_date) < 0
        found = Faults.join(faults)
        failed = found.mask(len(book))[row]
        return cls(
            book, undated, options, context, found, np.where(paid, -1, structure), failed, paid & ~failed
        )

    def against(self, market: Market) -> "Job":
        """The same trades in another market, perhaps of another day."""
        if self.context.shares_layout(market):
            return replace(self, context=replace(self.context, market=market))
        return Job.of(self.book, self.context.against(market, self.book.names), self.undated)

    def asking(self, **changes: Any) -> Self:
        """With other fields of `Context`."""
        return replace(self, context=replace(self.context, **changes))

    def only(self, chosen: Bools) -> Self:
        """Leaves all but the chosen options unpriced."""
        return replace(self, structure=np.where(chosen, self.structure, -1))

    def payoffs(self, chunk: Chunk, earlier: Reusable | None = None, trial: Floats | None = None) -> Payoffs:
        book = self.options.book.take(chunk.rows[chunk.option_start[:-1]])
        legs = (NamedLegs if chunk.by_name else InlineLegs)(book, self.context, trial)
        structure = owners(np.diff(chunk.option_start))
        resolved = resolve(legs, chunk.composed, earlier)
        return Payoffs.of(resolved, self.options, chunk.rows, structure, self.failed[chunk.rows])

    def chunks(self, shares: int, effort: Effort = PRICE) -> list[Chunk]:
        """Every option that has a structure."""
        rows = np.flatnonzero(self.structure >= 0)
        return plan_chunks(self.options, rows, self.structure[rows], self.context, shares, effort)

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
        """The currency of each trade's value, as far as it is known."""
        book, stated, settled = self.book, self.book.currency, self.book.settlement_currency
        code, names = stated.code, stated.names
        if book.names and self.context.market is not None:
            directory, legs = self.context.curves.directory, book.underlyings
            of_list = legs.reduce(np.maximum, directory.currency[self.context.name_ids][legs.values], 0)
            code, names = np.where(of_list > 0, len(names) + of_list, code), (*names, *directory.currencies)
        if settled.names:
            applies = (settled.code >= 0) & ((code >= 0) | book.by_name)
            code, names = np.where(applies, len(names) + settled.code, code), (*names, *settled.names)
        return Names(code, names)

    def reporting_rates(self, needed: Bools) -> tuple[Floats, Faults]:
        """Per trade, today's worth of a unit of its currency in the reporting currency."""
        return reporting_rates(self.currencies(), needed, self.context)


def run_tasks(
    tasks: Sequence[tuple[Callable[[Chunk], Result], Chunk]], rows: int, threads: int, progress: Progress
) -> list[Result]:
    """Do each task's work on its chunk. `rows` also counts the trades that are in no chunk."""

    def quietly(task: tuple[Callable[[Chunk], Result], Chunk]) -> Result:
        with np.errstate(all="ignore"):  # whatever is not finite is reported by row
            return task[0](task[1])

    tell = progress or (lambda count: None)
    tell(rows - sum(chunk.trades for _, chunk in tasks))
    return in_threads(quietly, tasks, threads, lambda task: tell(task[1].trades))


def read_book(data: Any, market: Market | None, settings: Settings) -> Book:
    """Parse the trades, and say what looks mistaken."""
    book = trades.parse(data, valuation_date(market, settings), settings.ignore_columns)
    for text in book.notes:
        warn(text)
    return book


def read_job(data: Any, market: Market | None, settings: Settings) -> Job:
    book = read_book(data, market, settings)
    return Job.of(book, Context.of(market, settings, book.names))


def estimate_cost(data: Any) -> Floats:
    """Per row, a rough relative cost of pricing it alone."""
    options = OptionBook.of(trades.parse(data))
    context = Context.of(None, Settings(valuation_date=dt.date(2000, 1, 1)), ())
    book, rows = options.book, np.flatnonzero(options.structure >= 0)
    cost = np.ones(len(book))
    cost[rows] = structure_costs(book.legs[rows], observation_counts(book, rows, context))
    return options.by_trade(cost)


def _without_market(book: Book, today: dt.date | None) -> Faults:
    """Faults for rows that name underlyings, or that use dates without a valuation date."""
    faults = [Faults.at(np.flatnonzero(book.by_name), "underlyings", *NEEDS_MARKET)] if book.names else []
    unseen = ~book.by_name
    for column, has_date in book.dated_columns().items() if today is None else ():
        if np.count_nonzero(has_date):
            faults.append(Faults.at(np.flatnonzero(unseen & has_date), column, *NEEDS_DATE))
            unseen = unseen & ~has_date
    return Faults.join(faults)
