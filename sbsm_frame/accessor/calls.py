"""Each call as a plain function from a pandas frame to a pandas result. Dask maps these over partitions.

`threads=None` is a user's own call, which takes all cores and may show progress.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame import valuation
from sbsm_frame.accessor.progress import ProgressBar
from sbsm_frame.accessor.results import count_of, describe, to_pandas, warn_doubts, warn_inexact
from sbsm_frame.core.arrays import Floats
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import InputError, InputWarning, quote, warn, warning_once
from sbsm_frame.market import Market
from sbsm_frame.market.shocks import check_sticky
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.context import Unknown
from sbsm_frame.valuation.execute.job import read_job
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.execute.values import FAILED, INEXACT, BookValues, ByTrade, value_book
from sbsm_frame.valuation.implied import implied as solve_implied
from sbsm_frame.valuation.risk import risk_job
from sbsm_frame.valuation.scenarios import Change, changes, check_scenarios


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
    return pd.Series(found.price, frame.index.view(), name="price", copy=False)


@warning_once()
def value(
    frame: pd.DataFrame, market: Market | None, settings: Settings, threads: int | None = None
) -> pd.DataFrame:
    return to_pandas(_values(frame, market, settings, threads).table(), frame.index.view(), threads)


@warning_once()
def risk(
    frame: pd.DataFrame,
    market: Market | None,
    settings: Settings,
    measures: Any = None,
    errors: str = "raise",
    sticky: str = "moneyness",
    threads: int | None = None,
) -> pd.DataFrame:
    check_errors(errors)
    measures = valuation.check_measures(measures)
    job = read_job(frame, market, _unreported(settings))
    with ProgressBar(len(frame), threads is None) as progress:
        risk = risk_job(
            job.asking(sticky=check_sticky(sticky)),
            measures,
            threads,
            progress,
            mark_failed=errors == "coerce",
        )
    _complain(frame, risk.values.trades, settings, errors)
    warn_doubts(frame, risk.doubts)
    rows = risk.table(threads)
    return to_pandas(rows.drop_columns("row"), frame.index.take(rows["row"].to_numpy()), threads)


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
        columns = {change.name: change.value for change in told_changes(frame, base, others, "giving NaN")}
    return pd.DataFrame(columns, frame.index.view())


def told_changes(
    frame: pd.DataFrame,
    base: Baseline,
    others: Mapping[Any, Market],
    outcome: str,
    every_scenario: bool = True,
) -> Iterator[Change]:
    """Each scenario's changes, with a warning for whatever they leave out: per scenario, or once for all."""
    start = base.values.trades
    if inline := int((~base.job.book.by_name & (start.status != FAILED)).sum()):
        warn(f"no scenario moves the inline market data of {count_of(inline)}; name underlyings instead")
    if len(start.faults):
        warn(describe(frame, start.faults, f"cannot be valued in any scenario, {outcome}"))
    inexact, broken = start.status == INEXACT, Faults.none()
    for change in changes(base, others):
        if every_scenario and len(change.faults):
            warn(
                describe(
                    frame, change.faults, f"cannot be valued in scenario {quote(change.name)}, {outcome}"
                )
            )
        elif len(fresh := change.faults.only(~np.isin(change.faults.row, broken.row))):
            broken = Faults.join(
                [broken, replace(fresh, cause=fresh.cause + f" (in scenario {quote(change.name)})")]
            )
        if change.pays.any():
            warn(
                "a scenario is of another day, and payments between the days show as changes in value; "
                "pnl() counts them as cash"
            )
        inexact |= change.inexact
        yield change
    if len(broken):
        warn(describe(frame, broken, f"cannot be valued in every scenario, {outcome}"))
    warn_inexact(int(inexact.sum()), base.job.context.settings.tol)


@warning_once()
def implied(
    frame: pd.DataFrame, prices: Any, market: Market | None, settings: Settings, unknown: Unknown
) -> pd.Series:
    name = "implied_vol" if unknown == "vols" else "implied_correlation"
    with ProgressBar(len(frame)) as progress:
        found = solve_implied(frame, _aligned(frame, prices), market, settings, unknown, None, progress)
    if len(found.faults):
        warn(describe(frame, found.faults, f"gave NaN for {name}"), InputWarning)
    return pd.Series(found.value, frame.index.view(), name=name)


def _unreported(settings: Settings) -> Settings:
    """For results that stay in each trade's own currency."""
    return replace(settings, reporting_currency=None) if settings.reporting_currency else settings


def _values(
    frame: pd.DataFrame, market: Market | None, settings: Settings, threads: int | None
) -> BookValues:
    with ProgressBar(len(frame), threads is None) as progress:
        return value_book(frame, market, settings, threads, progress)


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
        raise InputError(f"prices: {len(floats):,} are given for {count_of(len(frame))}")
    return np.asarray(floats, np.float64)


def _complain(frame: pd.DataFrame, values: ByTrade, settings: Settings, errors: str) -> None:
    if errors == "raise" and len(faults := values.faults):
        cure = "Pass errors='coerce' to get NaN for them, or call value() to see every row's message."
        raise InputError(f"{describe(frame, faults, 'cannot be valued')}\n{cure}")
    warn_inexact(int((values.status == INEXACT).sum()), settings.tol)
