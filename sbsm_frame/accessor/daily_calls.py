"""P&L, exposure and value at risk for pandas, in steps that Dask can map over partitions and combine."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame.accessor.calls import told_changes
from sbsm_frame.accessor.progress import ProgressBar
from sbsm_frame.accessor.results import (
    ROWS_SHOWN,
    TEXT,
    count_of,
    describe,
    to_pandas,
    warn_doubts,
    warn_inexact,
)
from sbsm_frame.errors import InputError, collected, quote, warn, warning_once
from sbsm_frame.inputs.trades.bookings import Bookings
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation import MEASURES
from sbsm_frame.valuation.daily import exposure as exposures
from sbsm_frame.valuation.daily import losses
from sbsm_frame.valuation.daily.groups import check_by
from sbsm_frame.valuation.daily.pnl import PRICINGS, check_days, departures, pnl_table
from sbsm_frame.valuation.daily.trading import Departures, Earlier, bookings_of
from sbsm_frame.valuation.execute.job import read_job
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.execute.values import INEXACT
from sbsm_frame.valuation.risk import risk_job
from sbsm_frame.valuation.scenarios import check_scenarios


class Days(NamedTuple):
    before: Market
    after: Market
    settings: Settings


@warning_once()
def pnl(frame: pd.DataFrame, days: Days, previous: Any = None) -> pd.DataFrame:
    check_days(days.before, days.after)
    if previous is None:
        return held_pnl(frame, days, None, None)
    if not isinstance(previous, pd.DataFrame):
        raise InputError(
            f"previous must be the earlier day's book, a DataFrame, not {type(previous).__name__}"
        )
    today, earlier = (Bookings.indexed([bookings(book, days)]) for book in (frame, previous))
    amended, gone = departed(previous, days, Earlier(earlier, today), None)
    found = held_pnl(frame, days, Earlier(today, earlier, Departures.join([amended])), None)
    return pd.concat([found, gone]) if len(gone) else found


def bookings(frame: pd.DataFrame, days: Days) -> Bookings:
    return bookings_of(with_columns(frame, ["trade_id"]), days.before.valuation_date, days.settings)


@warning_once()
def held_pnl(frame: pd.DataFrame, days: Days, earlier: Earlier | None, threads: int | None) -> pd.DataFrame:
    data = frame if earlier is None else with_columns(frame, ["trade_id"])
    with ProgressBar(len(frame) * PRICINGS, threads is None) as progress:
        table = pnl_table(data, days.before, days.after, days.settings, earlier, threads, progress)
    return _told_pnl(to_pandas(table, frame.index.view(), threads), days.settings)


@warning_once()
def departed(
    previous: pd.DataFrame, days: Days, today: Earlier, threads: int | None
) -> tuple[Departures, pd.DataFrame]:
    """The earlier terms of amended trades, and the P&L of trades that have left the book."""
    data = with_columns(previous, ["trade_id"])
    with collected():  # today's book gives the same warnings, for the trades that still matter
        amended, rows, table = departures(data, today, *days, threads)
    return amended, _told_pnl(to_pandas(table, previous.index.take(rows), threads), days.settings)


def _told_pnl(found: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A sum of the column would pass over the NaN of a failed trade in silence."""
    if len(failed := found.index[found["status"] == "failed"]):
        labels = ", ".join(map(quote, failed[:ROWS_SHOWN].tolist()))
        warn(
            f"no total holds {count_of(len(failed))} whose P&L is NaN, such as {labels}; "
            "see the message column"
        )
    warn_inexact(int((found["status"] == "inexact").sum()), settings.tol)
    return found


def exposure_keys(frame: pd.DataFrame, by: Any) -> list[Hashable]:
    return check_by(by, _labels(frame), exposures.KEYS, exposures.AMOUNTS)


@warning_once()
def partial_exposure(
    frame: pd.DataFrame,
    market: Market | None,
    settings: Settings,
    by: Sequence[Hashable],
    threads: int | None,
) -> pd.DataFrame:
    with ProgressBar(len(frame), threads is None) as progress:
        risk = risk_job(read_job(frame, market, settings), MEASURES, threads, progress)
    found = risk.values.trades
    if len(found.faults):
        warn(describe(frame, found.faults, "cannot be valued, and are left out of the exposure"))
    warn_inexact(int((found.status == INEXACT).sum()), settings.tol)
    warn_doubts(frame, risk.doubts)
    return exposures.exposure_of(with_columns(frame, by), risk, by)


def exposure(parts: Sequence[pd.DataFrame], by: Sequence[Hashable]) -> pd.DataFrame:
    return _as_text(exposures.net_exposure(parts, by), ["measure", "underlying", "currency"])


def var_keys(
    frame: pd.DataFrame, market: Market, others: Mapping[Any, Market], confidence: float, by: Any
) -> list[Hashable]:
    check_scenarios(market, others)
    losses.check_var(others, confidence)
    return check_by(by, _labels(frame), losses.KEYS, losses.RESULTS)


@warning_once()
def outcomes(
    frame: pd.DataFrame,
    market: Market,
    others: Mapping[Any, Market],
    settings: Settings,
    by: Sequence[Hashable],
    threads: int | None,
) -> losses.Outcomes:
    with ProgressBar(len(frame) * (1 + len(others)), threads is None) as progress:
        base = Baseline(read_job(frame, market, settings), threads, progress)
        found = told_changes(
            frame, base, others, "and are left out of the value at risk", every_scenario=False
        )
        return losses.Outcomes.of(with_columns(frame, by), base, others, found, by)


def var(parts: Sequence[losses.Outcomes], names: Sequence[Any], confidence: float) -> pd.DataFrame:
    return _as_text(losses.Outcomes.join(parts).at_risk(names, confidence), ["currency"])


def with_columns(frame: pd.DataFrame, labels: Sequence[Hashable]) -> pd.DataFrame:
    """The frame with those levels of its index that are wanted as columns."""
    levels = [label for label in labels if label in frame.index.names and label not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _labels(frame: pd.DataFrame) -> list[Any]:
    return [
        *frame.columns,
        *(name for name in frame.index.names if name is not None and name not in frame.columns),
    ]


def _as_text(found: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    texts = {name: found[name].astype(object).where(found[name].notna(), None).to_numpy() for name in names}
    return found.assign(
        **{name: pd.Series(np.asarray(text, object), dtype=TEXT) for name, text in texts.items()}
    )
