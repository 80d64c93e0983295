"""Each call as a plain function from a pandas frame to a pandas result. Dask maps these over partitions.

`threads=None` is a user's own call, which takes all cores and may show progress.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame import engine, valuation
from sbsm_frame.accessor.progress import ProgressBar
from sbsm_frame.core.arrays import Floats
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.errors import AccuracyWarning, InputError, InputWarning, quote, warn, warning_once
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.context import Unknown
from sbsm_frame.valuation.execute.job import read_job
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.execute.values import FAILED, INEXACT, BookValues, ByTrade, value_book
from sbsm_frame.valuation.implied import implied as solve_implied
from sbsm_frame.valuation.risk import risk_job
from sbsm_frame.valuation.scenarios import Change, changes, check_scenarios

ROWS_SHOWN, CAUSES_SHOWN = 5, 4
_WORTH_THREADS = 200_000  # rows
_DAY_MS = 86_400_000
_TEXT = pd.Series([""]).dtype  # object before pandas 3


def check_errors(errors: str) -> None:
    if errors not in ("raise", "coerce"):
        raise InputError(f"errors must be 'raise' or 'coerce', not {quote(errors)}")


@warning_once()
def price(
    frame: pd.DataFrame,
    market: Market | None,
    settings: Settings,
    errors: str = "raise",
    threads: int | None = None,
) -> pd.Series:
    check_errors(errors)
    found = _values(frame, market, _unreported(settings), threads).trades
    _complain(frame, found, settings, errors)
    return pd.Series(found.price, frame.index.copy(), name="price", copy=False)


@warning_once()
def value(
    frame: pd.DataFrame, market: Market | None, settings: Settings, threads: int | None = None
) -> pd.DataFrame:
    return _to_pandas(_values(frame, market, settings, threads).table(), frame.index.copy(), threads)


@warning_once()
def risk(
    frame: pd.DataFrame,
    market: Market | None,
    settings: Settings,
    measures: Any = None,
    errors: str = "raise",
    threads: int | None = None,
) -> pd.DataFrame:
    check_errors(errors)
    measures = valuation.check_measures(measures)
    job = read_job(frame, market, _unreported(settings))
    with ProgressBar(len(frame), threads is None) as progress:
        values, rows, doubts = risk_job(job, measures, threads, progress, mark_failed=errors == "coerce")
    _complain(frame, values.trades, settings, errors)
    for code in np.unique(doubts[doubts > 0]).tolist():
        doubtful = doubts == code
        labels = ", ".join(map(quote, frame.index[doubtful][:ROWS_SHOWN].tolist()))
        warn(f"for {_rows(doubtful.sum())}, such as {labels}, {engine.DOUBTS[code]}", AccuracyWarning)
    return _to_pandas(rows.drop_columns("row"), frame.index.take(rows["row"].to_numpy()), threads)


@warning_once()
def scenarios(
    frame: pd.DataFrame,
    market: Market,
    others: Mapping[Any, Market],
    settings: Settings,
    threads: int | None = None,
) -> pd.DataFrame:
    check_scenarios(market, others)
    job = read_job(frame, market, settings)
    with ProgressBar(len(frame) * (1 + len(others)), threads is None) as progress:
        base = Baseline(job, threads, progress)
        columns = {change.name: change.value for change in _told(frame, base, others, "giving NaN")}
    return pd.DataFrame(columns, frame.index.copy())


def _told(
    frame: pd.DataFrame, base: Baseline, others: Mapping[Any, Market], outcome: str
) -> Iterator[Change]:
    """Each scenario's changes, with a warning for whatever they leave out."""
    start = base.values.trades
    if inline := int((~base.job.book.by_name & (start.status != FAILED)).sum()):
        warn(f"no scenario moves the inline market data of {_rows(inline)}; name underlyings instead")
    if len(start.faults):
        warn(_describe(frame, start.faults, f"cannot be valued, {outcome} in every scenario"))
    inexact = start.status == INEXACT
    for change in changes(base, others):
        if len(change.faults):
            warn(
                _describe(
                    frame, change.faults, f"cannot be valued in scenario {quote(change.name)}, {outcome}"
                )
            )
        if change.pays.any():
            warn(
                "a scenario is of another day, and payments between the days show as changes in value; "
                "pnl() counts them as cash"
            )
        inexact |= change.inexact
        yield change
    _warn_inexact(int(inexact.sum()), base.job.context.settings.tol)


@warning_once()
def implied(
    frame: pd.DataFrame, prices: Any, market: Market | None, settings: Settings, unknown: Unknown
) -> pd.Series:
    name = "implied_vol" if unknown == "vols" else "implied_correlation"
    with ProgressBar(len(frame)) as progress:
        found = solve_implied(frame, _aligned(frame, prices), market, settings, unknown, None, progress)
    if len(found.faults):
        warn(_describe(frame, found.faults, f"gave NaN for {name}"), InputWarning)
    return pd.Series(found.value, frame.index.copy(), name=name)


def _unreported(settings: Settings) -> Settings:
    """For results that stay in each trade's own currency."""
    return replace(settings, reporting_currency=None) if settings.reporting_currency else settings


def _values(
    frame: pd.DataFrame, market: Market | None, settings: Settings, threads: int | None
) -> BookValues:
    with ProgressBar(len(frame), threads is None) as progress:
        return value_book(frame, market, settings, threads, progress)


def _to_pandas(table: pa.Table, index: pd.Index, threads: int | None) -> pd.DataFrame:
    threads = thread_count(threads) if len(table) > _WORTH_THREADS else 1
    columns = in_threads(_to_pandas_column, table.columns, threads)
    return pd.DataFrame(dict(zip(table.column_names, columns, strict=True)), index, copy=False)


def _to_pandas_column(column: pa.ChunkedArray) -> Any:
    if pa.types.is_date(column.type):
        milliseconds = np.multiply(column.cast(pa.int32()).fill_null(0).to_numpy(), _DAY_MS, dtype=np.int64)
        dates = milliseconds.view("datetime64[ms]")
        np.putmask(dates, column.is_null().to_numpy(), np.datetime64("NaT", "ms"))
        return dates
    if pa.types.is_primitive(column.type):
        data = column.to_numpy()
    elif isinstance(_TEXT, pd.StringDtype):
        return pd.array(column.cast(pa.large_string()), dtype=_TEXT)
    else:
        data = column.cast(pa.string()).to_pandas().to_numpy()
    # Arrow lends its memory read-only, and callers may write to the result.
    return np.require(data, requirements="W")


def _aligned(frame: pd.DataFrame, prices: Any) -> Floats:
    """One float per row, from a Series matched by label, a column's name, a sequence or one number."""
    if isinstance(prices, Market):
        raise InputError("the prices come first, and the market second")
    if isinstance(prices, str):
        if prices not in frame.columns:
            raise InputError(f"prices: the frame has no column {quote(prices)}")
        prices = frame[prices]
    if isinstance(prices, pd.Series) and not prices.index.equals(frame.index):
        if not prices.index.is_unique:
            raise InputError(
                "prices: its labels repeat and differ from the frame's, so rows cannot be matched"
            )
        prices = prices.reindex(frame.index)
    try:
        numbers = np.full(len(frame), prices) if np.ndim(prices) == 0 else prices
        floats = pd.Series(numbers).astype("Float64").to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError("prices must be numbers, one per row") from None
    if len(floats) != len(frame):
        raise InputError(f"prices: {len(floats):,} are given for {_rows(len(frame))}")
    return np.asarray(floats, np.float64)


def _complain(frame: pd.DataFrame, values: ByTrade, settings: Settings, errors: str) -> None:
    if errors == "raise" and len(faults := values.faults):
        cure = "Pass errors='coerce' to get NaN for them, or call value() to see every row's message."
        raise InputError(f"{_describe(frame, faults, 'cannot be valued')}\n{cure}")
    _warn_inexact(int((values.status == INEXACT).sum()), settings.tol)


def _warn_inexact(count: int, tol: float) -> None:
    if count:
        cause = f"the estimated error exceeds tol={tol:g}; value() gives each error"
        warn(f"{_rows(count)} came out inexact: {cause}", AccuracyWarning)


def _describe(frame: pd.DataFrame, faults: Faults, what: str) -> str:
    """The count of faulty rows, and the label, columns and causes of the first few."""
    rows = np.unique(faults.row)
    lines = [f"{len(rows):,} of {_rows(len(frame))} {what}:"]
    for row, label in zip(rows[:ROWS_SHOWN], frame.index[rows[:ROWS_SHOWN]].tolist(), strict=True):
        own = faults.only(faults.row == row)
        causes = [f"{column}: {cause}" for column, cause in zip(own.column, own.cause, strict=True)]
        more = [f"and {len(causes) - CAUSES_SHOWN} more"] if len(causes) > CAUSES_SHOWN else []
        lines.append(f"  row {quote(label)}: {'; '.join(causes[:CAUSES_SHOWN] + more)}")
    if len(rows) > ROWS_SHOWN:
        lines.append(f"  and {len(rows) - ROWS_SHOWN:,} more")
    return "\n".join(lines)


def _rows(count: int) -> str:
    return f"{count:,} row" if count == 1 else f"{count:,} rows"
