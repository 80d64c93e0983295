"""Net risk by underlying and month, in units and in cash."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import starts_of, sums
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.valuation.daily.groups import groups_of, netted
from sbsm_frame.valuation.execute.job import Job
from sbsm_frame.valuation.risk.measures import MEASURES
from sbsm_frame.valuation.risk.rows import NO_LABEL, Labels
from sbsm_frame.valuation.risk.table import JobRisk

KEYS, AMOUNTS = ("measure", "underlying", "month", "currency"), ("value", "cash")
GAMMA_MOVE = 0.01
_GAMMA, _CORRELATION = map(MEASURES.index, ("gamma", "correlation"))  # only delta comes before gamma


def exposure_of(data: Any, risk: JobRisk, by: Sequence[Hashable]) -> pd.DataFrame:
    """Of one part of a book; `net_exposure` adds the parts up."""
    job, rows = risk.values.job, risk.coded
    quotes = _described(risk.labels, job)
    trade, value = (
        np.repeat(rows.owner, rows.counts),
        rows.value * np.repeat(risk.values.trades.rate, rows.counts),
    )
    measure, label, other = (column.astype(np.int64) for column in (rows.measure, rows.label, rows.label_b))

    # A month's gamma is the change in its delta when every price of its underlying moves.
    underlying, is_gamma = pd.factorize(quotes["underlying"])[0], measure == _GAMMA
    kept = np.flatnonzero(~is_gamma | (underlying[label] == underlying[other]))
    mirrored = kept[is_gamma[kept] & (label[kept] != other[kept])]
    both = np.r_[kept, mirrored]
    trade, value, measure = trade[both], value[both], measure[both]
    label, other = np.r_[label[kept], other[mirrored]], np.r_[other[kept], label[mirrored]]
    cash = value.copy()
    for chosen, side, share in (measure <= _GAMMA, label, 1.0), (measure == _GAMMA, other, GAMMA_MOVE):
        cash[chosen] *= share * _prices(job, quotes, trade[chosen], side[chosen])

    (group, keys), currency = groups_of(data, by), job.currencies()
    other[measure != _CORRELATION] = NO_LABEL
    code, first = distinct_rows([group[trade], currency.code[trade], measure, label, other], len(trade))
    names, reporting = quotes["underlying"].to_numpy(object), job.context.settings.reporting_currency
    named = [
        a if b is None else " / ".join(sorted((a, b)))
        for a, b in zip(names[label[first]], names[other[first]], strict=True)
    ]
    found = keys.take(group[trade[first]]).reset_index(drop=True)
    found["measure"] = pd.Categorical.from_codes(measure[first], MEASURES)
    found["underlying"], found["month"] = (
        pd.Series(named, dtype=object),
        quotes["month"].to_numpy()[label[first]],
    )
    found["currency"] = pd.Series(
        [reporting] * len(first) if reporting else currency.take(trade[first]).objects(), dtype=object
    )
    return found.assign(value=sums(code, value, len(first)), cash=sums(code, cash, len(first)))


def net_exposure(parts: Iterable[pd.DataFrame], by: Sequence[Hashable]) -> pd.DataFrame:
    return netted(parts, [*by, *KEYS])


def _described(labels: Labels, job: Job) -> pd.DataFrame:
    """Per label, and last for none: its underlying, its month, and a price quote's level or inline leg."""
    parts = []
    for (by_name, measure), quotes in labels.quotes.items():
        names, dates, count = np.array(quotes.factors, object), quotes.dates(), len(quotes.factors)
        part = {"price": np.full(count, np.nan), "leg": np.full(count, -1) if by_name else np.arange(count)}
        if by_name and measure != "rho":
            curves = job.context.curves
            directory = curves.directory
            name = np.array([directory.find(factor) for factor in quotes.factors], np.int64)
            last = directory.last_trade_day[name]
            ending = np.datetime64(curves.today) + np.nan_to_num(last).astype(np.int64)
            names, dates = (
                np.array(directory.names, object)[directory.root[name]],
                np.where(np.isnan(last), dates, ending),
            )
            if measure in ("delta", "gamma"):
                part["price"] = curves.prices.levels
        if measure == "correlation":
            dates[:] = np.datetime64("NaT")
        month = dates.astype("datetime64[M]").astype("datetime64[ms]")
        parts.append(pd.DataFrame({"underlying": pd.Series(names, dtype=object), "month": month, **part}))
    nothing = {
        "underlying": pd.Series([None], dtype=object),
        "month": np.array(["NaT"], "datetime64[ms]"),
        "price": np.nan,
        "leg": -1,
    }
    return pd.concat([*parts, pd.DataFrame(nothing)], ignore_index=True)


def _prices(job: Job, quotes: pd.DataFrame, trade: Ints, label: Ints) -> Floats:
    price, leg, book = quotes["price"].to_numpy()[label], quotes["leg"].to_numpy()[label], job.book
    if len(inline := np.flatnonzero(leg >= 0)):
        rows, which = np.unique(trade[inline], return_inverse=True)
        legs = book.legs[rows]
        quoted = book.spots.take(rows).spread(legs, 0.0) + book.forwards.take(rows).spread(legs, 0.0)
        price[inline] = quoted[starts_of(legs)[which] + leg[inline]]
    return price
