"""`sbsm price` as a function."""

from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any

from sbsm_frame import interrupts
from sbsm_frame.accessor.progress import trades_bar
from sbsm_frame.errors import InputError, InputWarning, warn
from sbsm_frame.inputs.files.urls import redact
from sbsm_frame.market import Market
from sbsm_frame.pipeline.credentials import Credentials
from sbsm_frame.pipeline.manifest import manifest_text
from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.output.store import Store
from sbsm_frame.pipeline.paths import Location, PathLike, refuse_overlap
from sbsm_frame.pipeline.repeats import repeated_id_notes
from sbsm_frame.pipeline.report import report_text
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
    checked = run_settings(date, settings)
    return run_with(checked, trades, out, market, risk, workers, scheduler, overwrite, storage_options)


def run_with(
    settings: Settings,
    trades: PathLike,
    out: PathLike,
    market: Market | PathLike | None,
    risk: bool,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    storage_options: dict[str, Any] | None = None,
) -> RunSummary:
    """`run`, with its settings made."""
    clock = _Clock()
    credentials = Credentials([trades, out, market, scheduler], storage_options)
    with credentials.kept_out_of_errors(), ExitStack() as stack:
        threads = worker_threads(workers)
        destination = Location(out, storage_options)
        inputs = open_inputs(trades, market, settings, storage_options)
        for source in inputs.files.values():
            refuse_overlap(destination, source.location, source.files)
        assignment = Assignment(inputs.market, inputs.settings, bool(risk), __version__)
        cluster = None if scheduler is None else stack.enter_context(connect(scheduler, assignment))
        stack.enter_context(_storage_errors(destination))
        store = stack.enter_context(Store(destination, overwrite))
        pool = stack.enter_context(thread_pool(threads))
        clock.lap("open")

        fingerprints = pool.submit(inputs.fingerprints)
        with Results(store, pool, inputs.columns.get("trade_id")) as results:
            _price_book(inputs, assignment, cluster or Threads(assignment, pool, threads), pool, results)
        clock.lap("price")

        tally = results.tally
        notes = [*inputs.notes, *sorted(results.notes), *repeated_id_notes(results.id_hashes, inputs)]
        summary = RunSummary(
            out=str(destination),
            valuation_date=inputs.valuation_date,
            counts={status: tally.counts[status] for status in STATUSES},
            totals=tally.totals,
            problems=[(cause.message, cause.count) for cause in tally.commonest_causes(_PROBLEMS_SHOWN)],
            warnings=[credentials.scrub(note) for note in dict.fromkeys(notes)],
            seconds=clock.total,
            reporting_currency=settings.reporting_currency,
            grand_total=tally.grand_total if settings.reporting_currency else None,
        )
        if summary.rows != inputs.source.row_count:
            raise InputError(f"{inputs.files['trades'].location} changed while it was being read")
        for note in summary.warnings:  # before publishing, in case the caller has made warnings errors
            warn(note)
        store.write_text(layout.REPORT, report_text(summary, tally, inputs))
        clock.lap("report")
        options = {
            "risk": assignment.with_risk,
            "workers": threads,
            "scheduler": scheduler and _address(scheduler),
        }
        timings = clock.laps | {"total": clock.total}
        store.write_text(
            layout.MANIFEST, manifest_text(summary, inputs, fingerprints.result(), options, timings)
        )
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
            trades = inputs.priced_columns(window)
            shares = deal(trades, scheduler.worker_count(), pool)
            reading = pool.submit(next, windows, None)
            results.write(window, shares, scheduler.price(trades, shares, bar.update))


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
