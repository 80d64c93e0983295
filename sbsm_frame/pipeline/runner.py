"""`sbsm price` as a function."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from sbsm_frame import interrupts
from sbsm_frame.accessor.progress import trades_bar
from sbsm_frame.errors import InputError, InputWarning, warn
from sbsm_frame.inputs.files.urls import redact
from sbsm_frame.market import Market
from sbsm_frame.pipeline.credentials import Credentials
from sbsm_frame.pipeline.day_inputs import DayInputs, open_day
from sbsm_frame.pipeline.departures import compare_books
from sbsm_frame.pipeline.figures import Figures
from sbsm_frame.pipeline.manifest import manifest_text
from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.output.parts import Labels
from sbsm_frame.pipeline.output.store import Store
from sbsm_frame.pipeline.paths import Location, PathLike, refuse_overlap
from sbsm_frame.pipeline.repeats import repeated_id_notes
from sbsm_frame.pipeline.report.page import report_text
from sbsm_frame.pipeline.report.workbook import Workbook
from sbsm_frame.pipeline.request import Request
from sbsm_frame.pipeline.results import Results
from sbsm_frame.pipeline.run_inputs import Inputs, open_inputs, run_settings
from sbsm_frame.pipeline.schedulers import Scheduler, Threads, connect, thread_pool, worker_threads
from sbsm_frame.pipeline.shares import Assignment
from sbsm_frame.pipeline.summary import RunSummary
from sbsm_frame.pipeline.windows import deal, read_windows
from sbsm_frame.settings import Settings
from sbsm_frame.valuation import STATUSES
from sbsm_frame.version import __version__

_PROBLEMS_SHOWN = 5


def run(
    trades: PathLike,
    out: PathLike,
    market: Market | PathLike | None = None,
    date: Any = None,
    *,
    risk: bool = False,
    since: Any = None,
    since_market: Market | PathLike | None = None,
    since_trades: PathLike | None = None,
    var: int | None = None,
    by: str | Sequence[str] | None = None,
    xlsx: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
    **settings: Any,
) -> RunSummary:
    """Value a file of trades into the folder `out`, which appears whole or not at all.

    `trades` is a Parquet file or dataset, a CSV or an xlsx file. `market` is a `Market`, or a folder or
    workbook of tables with its valuation `date`. Paths may be fsspec URLs, opened with `storage_options`.
    `workers` is the number of threads here (default: all cores), `scheduler` the address of a
    dask.distributed cluster to price on, and `settings` are those of `df.sbsm.price()`. Totals are in units
    of each currency.

    `risk` adds Greeks and net exposure. `since`, an earlier date, adds the P&L from that day's `since_market`
    and `since_trades`, which default to today's. `var` adds the 99% value at risk from that many days of the
    market's `as_of` history. `by` names columns of the trades to net by, and `xlsx` adds a workbook.

    A bad trade fails alone and is counted in the summary. If nothing could be written, this raises
    `InputError` (unusable input, or an `out` that must not be replaced) or `OSError` (storage, cluster).

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     book = pathlib.Path(folder, "book.csv")
    ...     header = "option_type,strike,expiry,spots,vols,rate,currency"
    ...     _ = book.write_text(f"{header}\\ncall,100,1,100,0.2,0,USD")
    ...     summary = run(book, pathlib.Path(folder, "out"))
    >>> summary.counts["ok"], round(summary.totals["USD"], 4)
    (1, 7.9656)
    """
    request = Request(
        trades=trades,
        out=out,
        market=market,
        risk=risk,
        since=since,
        since_market=since_market,
        since_trades=since_trades,
        var=var,
        by=by,
        xlsx=xlsx,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        storage_options=storage_options,
    )
    return run_with(request, run_settings(date, settings))


def run_with(request: Request, settings: Settings) -> RunSummary:
    clock, credentials = _Clock(), Credentials(request.addresses, request.storage_options)
    with credentials.kept_out_of_errors(), ExitStack() as stack:
        threads, out = worker_threads(request.workers), Location(request.out, request.storage_options)
        inputs = open_inputs(request.trades, request.market, settings, request.storage_options)
        day = open_day(request, inputs)
        inputs = replace(inputs, files=inputs.files | day.files, notes=inputs.notes + day.notes)
        for source in inputs.files.values():
            refuse_overlap(out, source.location, source.files)
        assignment = Assignment(
            inputs.market, settings, bool(request.risk), __version__, day.by, day.before, day.scenarios
        )
        cluster = None if request.scheduler is None else stack.enter_context(connect(request.scheduler))
        stack.enter_context(_storage_errors(out))
        store = stack.enter_context(Store(out, request.overwrite))
        workbook = stack.enter_context(Workbook(assignment)) if request.xlsx else None
        pool = stack.enter_context(thread_pool(threads))
        clock.lap("open")

        fingerprints, scheduler = pool.submit(inputs.fingerprints), cluster or Threads(pool, threads)
        labels = Labels(day.by, [book.source.schema for book in (inputs, day.previous) if book])
        with Results(store, pool, assignment, labels, workbook) as results:
            if day.previous is not None:
                earlier = compare_books(inputs, day.previous, assignment, scheduler, pool, results)
                assignment = replace(assignment, earlier=earlier)
            _price_book(inputs, assignment, scheduler, pool, results)
        clock.lap("price")

        notes = [*inputs.notes, *sorted(results.notes), *repeated_id_notes(results.id_hashes, inputs)]
        notes = [credentials.scrub(note) for note in dict.fromkeys(notes)]
        summary = _summary(out, inputs, results.figures, notes, clock.total)
        if summary.rows != inputs.source.row_count:
            raise InputError(f"{inputs.files['trades'].location} changed while it was being read")
        for note in summary.warnings:  # before publishing, in case the caller has made warnings errors
            warn(note)
        store.write_text(layout.REPORT, report_text(summary, results.figures, inputs))
        if workbook is not None:
            with store.create(layout.WORKBOOK) as file:
                workbook.finish(file, summary, results.figures)
        clock.lap("report")
        options, timings = _options(request, day, threads), clock.laps | {"total": clock.total}
        record = manifest_text(summary, inputs, fingerprints.result(), options, timings, store.written)
        store.write_text(layout.MANIFEST, record)
        interrupts.past_stopping()
        store.publish()
    return summary


def _price_book(
    inputs: Inputs, assignment: Assignment, scheduler: Scheduler, pool: Executor, results: Results
) -> None:
    """While one window is priced, the one before is written and the one after is read."""
    windows = read_windows(inputs, assignment.with_risk)
    reading = pool.submit(next, windows, None)
    scheduler.prepare()
    with trades_bar(inputs.source.row_count) as bar:
        while (window := reading.result()) is not None:
            trades = inputs.priced_columns(window, assignment.by, ids=assignment.earlier is not None)
            shares = deal(trades, scheduler.worker_count(), pool, few=bool(assignment.scenarios))
            reading = pool.submit(next, windows, None)
            results.write(window, shares, scheduler.price(assignment, trades, shares, bar.update))


def _summary(out: Location, inputs: Inputs, figures: Figures, notes: list[str], seconds: float) -> RunSummary:
    tally, before, reporting = figures.tally, figures.assignment.before, inputs.settings.reporting_currency
    return RunSummary(
        out=str(out),
        valuation_date=inputs.valuation_date,
        counts={status: tally.counts[status] for status in STATUSES},
        totals=tally.totals,
        problems=[(cause.message, cause.count) for cause in tally.causes.commonest(_PROBLEMS_SHOWN)],
        warnings=notes,
        seconds=seconds,
        reporting_currency=reporting,
        grand_total=tally.grand_total if reporting else None,
        since=before.valuation_date.isoformat() if before else None,
        pnl=figures.book_pnl["pnl"].to_dict(),
        pnl_counts={status: tally.pnl_counts[status] for status in STATUSES if before},
        var=figures.book_var["var"].to_dict(),
        not_in_var=tally.not_in_var,
    )


def _options(request: Request, day: DayInputs, threads: int) -> dict[str, Any]:
    """Keywords of `run`, as plain values."""
    return {
        "risk": bool(request.risk),
        "since": day.before.valuation_date.isoformat() if day.before else None,
        "var": request.var and int(request.var),
        "by": day.by,
        "xlsx": bool(request.xlsx),
        "workers": threads,
        "scheduler": request.scheduler and _address(request.scheduler),
    }


def _address(scheduler: str) -> str:
    return redact(scheduler if "://" in scheduler else f"tcp://{scheduler}")


@contextmanager
def _storage_errors(out: Location) -> Iterator[None]:
    """Say which output failed, instead of naming a work folder. Remote stores raise classes of their own."""
    try:
        yield
    except (InputError, InputWarning, ConnectionError, MemoryError):
        raise
    except Exception as error:
        if out.is_local and not isinstance(error, OSError):
            raise
        raise OSError(f"cannot write {out}: {getattr(error, 'strerror', None) or error}") from error


class _Clock:
    def __init__(self) -> None:
        self._start = time.perf_counter()
        self.laps: dict[str, float] = {}

    @property
    def total(self) -> float:
        return time.perf_counter() - self._start

    def lap(self, name: str) -> None:
        self.laps[name] = self.total - sum(self.laps.values())
