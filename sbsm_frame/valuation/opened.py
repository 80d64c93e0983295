"""One trade on its way from row to price, laid open."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.engine.types import Options, Structures
from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.trades import Book
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.execute.job import Job, read_job
from sbsm_frame.valuation.execute.values import Values
from sbsm_frame.valuation.resolve.structures import Resolved

COLUMNS = ["leg", "underlying", "contract", "date", "time", "weight", "forward", "shift", "fixed"]
_WHOLE_DAY = 1e-4  # days


@dataclass(frozen=True)
class OpenedTrade:
    """A strip shows its first unpaid month, but for `values` and `months`. An expired trade has no terms."""

    book: Book  # of the one row
    observations: pd.DataFrame  # `forward` is the fixing where fixed; converted ones have an `fx_rate` too
    term_observation: np.ndarray  # the row of `observations` that each of the engine's terms comes from
    variances: np.ndarray  # per observation: of its price's Gaussian, at the at-the-money vols
    accrued: float  # the sum of weight x fixing
    constant: float  # what the open observations add to their terms' sum
    discount: float  # today's worth of a unit of payoff
    scale: float  # discounted
    strike: float  # net of the accrued amount and of constants
    structures: Structures | None
    options: Options | None
    values: dict[str, Any]  # the trade's row of `value()`
    months: pd.DataFrame | None  # of a strip: each one's expiry, payment, weight and part of the price


def open_trade(data: Any, market: Market | None, settings: Settings) -> OpenedTrade:
    """Resolve and price a frame of one row. If the row fails, its message is raised as `InputError`."""
    job = read_job(data, market, settings)
    values = Values(job)
    job.run(values.price_chunk, threads=1)
    (row,) = values.table().to_pylist()
    if row["status"] == "failed":
        raise InputError(row["message"])
    months = _months(job, values) if job.book.months[0] else None
    if job.paid.all():
        nothing = pd.DataFrame(columns=COLUMNS), np.zeros(0, np.int64), np.zeros(0)
        return OpenedTrade(
            job.book, *nothing, 0.0, 0.0, 1.0, 0.0, float(job.book.strike[0]), None, None, row, months
        )
    first = job.only(np.arange(len(job.paid)) == np.argmin(job.paid))
    (payoffs,) = first.run(first.payoffs, threads=1)
    resolved, discount = payoffs.resolved, float(payoffs.worth.value[0])
    table = _observations(resolved)
    order = np.lexsort((~table["fixed"], table["leg"]))
    return OpenedTrade(
        job.book,
        table.iloc[order].reset_index(drop=True),
        np.argsort(order)[resolved.terms.observation],
        _variances(resolved)[order],
        float(resolved.accrued[0]),
        float(resolved.terms.constant[0]),
        discount,
        discount * float(resolved.scale[0]),
        float(payoffs.strike[0]),
        resolved.structures,
        payoffs.options,
        row,
        months,
    )


def _observations(resolved: Resolved) -> pd.DataFrame:
    legs, observed, weight = resolved.legs, resolved.terms.observed, resolved.timing.times.weight
    days = observed.time * times.DAYS_PER_YEAR
    date = np.datetime64(legs.context.today or "NaT", "D") + np.rint(days).astype(np.int64)
    date[np.abs(days - np.rint(days)) > _WHOLE_DAY] = np.datetime64("NaT")
    texts = [pd.Series(column, dtype=object) for column in legs.labels(observed.leg, observed.source)]
    prices = observed.level.value - observed.shift, legs.shift[observed.leg]
    columns = [observed.leg, *texts, date.astype("M8[s]"), observed.time, weight, *prices, observed.fixed]
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    if not np.array_equal(observed.weight.value, weight):
        table["fx_rate"] = np.divide(
            observed.weight.value, weight, out=np.full(len(weight), np.nan), where=weight != 0
        )
    return table


def _variances(resolved: Resolved) -> np.ndarray:
    observed, dynamics = resolved.terms.observed, resolved.dynamics
    variances = np.zeros(len(observed.leg))
    for driver, source in enumerate(resolved.terms.drivers.keys.tolist()):
        pieces = slice(*dynamics.piece_start[driver : driver + 2])
        own = (observed.source == source) & ~observed.fixed
        ends = np.minimum.outer(
            np.maximum(observed.time[own], 0.0), [0.0, *dynamics.piece_end[pieces][:-1], np.inf]
        )
        variances[own] = np.diff(ends, axis=1) @ dynamics.vol.value[pieces] ** 2
    return variances


def _months(job: Job, values: Values) -> pd.DataFrame:
    book = job.options.book
    month = pd.PeriodIndex.from_ordinals(book.first_month, freq="M", name="month")
    dates = {name: times.as_dates(getattr(book, name)).astype("M8[s]") for name in ("expiry", "payment_date")}
    return pd.DataFrame({**dates, "weight": job.options.size, "price": values.worth, "paid": job.paid}, month)
