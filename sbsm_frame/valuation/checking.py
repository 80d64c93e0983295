"""Everything wrong with a book, and all the market data that it lacks, without pricing it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.ragged import order_by, run_starts
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.execute.chunks import Chunk
from sbsm_frame.valuation.execute.job import Job, read_job
from sbsm_frame.valuation.legs.named import fail_unknown_names
from sbsm_frame.valuation.problems import Missing, Problems


class Cause(NamedTuple):
    column: str
    text: str
    rows: Ints  # positions
    missing: tuple[tuple[str, str], ...]  # (table, item) for the market data whose absence is the cause


@dataclass(frozen=True)
class Findings:
    row_count: int
    causes: list[Cause]  # those with the most rows first

    @property
    def bad_rows(self) -> Ints:
        return np.unique(np.concatenate([np.zeros(0, np.int64), *(cause.rows for cause in self.causes)]))


def check(data: Any, market: Market | None, settings: Settings, threads: int | None = None) -> Findings:
    """Every cause for which rows of `data` would fail, short of the engine's own refusals."""
    job = read_job(data, market, settings).asking(list_missing=True)

    def examine(chunk: Chunk) -> tuple[Faults, Missing]:
        payoffs = job.payoffs(chunk)
        return payoffs.faults.moved_to(job.options.row), payoffs.resolved.legs.problems.missing

    found = [(job.faults, {}), *_unknown_names_in_broken_rows(job), *job.run(examine, threads)]
    missing: Missing = {}
    for _, lacking in found:
        for text, items in lacking.items():
            missing.setdefault(text, {}).update(items)
    faults = Faults.join(faults for faults, _ in found)
    unconverted = job.reporting_rates(~faults.mask(len(job.book)) & (job.options.by_trade(~job.paid) > 0))[1]
    return Findings(
        len(job.book), _by_cause(Faults.join([faults, unconverted]).worded(settings.audience), missing)
    )


def _unknown_names_in_broken_rows(job: Job) -> list[tuple[Faults, Missing]]:
    """A row too broken to resolve can still have its names looked up."""
    options = job.options
    unpaid = ~(job.context.years(options.book.payment_date) < 0)
    broken = (options.by_trade(job.failed & (job.structure < 0) & unpaid) > 0) & job.book.by_name
    broken[job.faults.row[job.faults.column == "underlyings"]] = False
    rows = np.flatnonzero(broken)
    if not len(rows):
        return []
    problems = Problems(len(rows))
    fail_unknown_names(job.book.take(rows), job.context, problems)
    return [(problems.of_rows(rows, np.arange(len(rows))), problems.missing)]


def _by_cause(faults: Faults, missing: Missing) -> list[Cause]:
    code, distinct = pd.factorize(faults.column + ": " + faults.cause)
    order, start = order_by(code.astype(np.int64), len(distinct)), run_starts(code, len(distinct))
    causes = []
    for begin, end in pairwise(start):
        column, text = faults.column[order[begin]], faults.cause[order[begin]]
        rows = np.unique(faults.row[order[begin:end]])
        causes.append(Cause(column, text, rows, tuple(sorted(missing.get(text, ())))))
    return sorted(causes, key=lambda cause: -len(cause.rows))
