"""A synthetic past for the demo market: a seeded random walk back from today's quotes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.shocks import PRICE_COLUMNS

HISTORY_DAYS = 250
_TRADING_DAYS = 252
_DEFAULT_VOL = 0.1  # for a name that has none
_TAIL_DEGREES = 5  # of Student's t, for the odd wild day
_SHOCK_YEARS = 1.5  # over which a move in prices or vols fades along its curve
_FADED_SHARE = 0.6  # of the move, at the far end of the curve
_VOL_OF_VOL, _VOL_MEMORY = 0.008, 0.97  # relative daily moves; the share of a departure that stays a day
_RATE_VOL = 0.0003  # a day
_DATES = {"underlyings": None, "forwards": "date", "futures": "last_trade_date", "vols": "expiry"}


def day_before(today: str) -> str:
    return str(np.busday_offset(np.datetime64(today), -1))


def with_history(
    tables: Mapping[str, pd.DataFrame], today: str, marked_every: int
) -> dict[str, pd.DataFrame]:
    """The tables, with rows for each past weekday in those that move. Today's rows are as given.

    Prices move daily, on today's contracts and pillars. Vols and rates are marked anew today and every so
    many days before; yesterday they have today's dates, and earlier the tenors of yesterday.
    """
    days = pd.bdate_range(end=today, periods=HISTORY_DAYS + 1)
    last_marked = (np.arange(len(days)) - (np.arange(len(days)) - HISTORY_DAYS) % marked_every).clip(0)
    rng, listed = np.random.default_rng(3), tables["underlyings"]
    names = pd.Index(listed["underlying"])
    roots = dict(zip(tables["futures"]["contract"], tables["futures"]["underlying"], strict=True))
    shift = listed["shift"].fillna(0.0).to_numpy(float)
    vol = tables["vols"].groupby("underlying")["vol"].median().reindex(names).fillna(_DEFAULT_VOL).to_numpy()
    steps = _correlated(rng, tables["correlations"], names) * vol / np.sqrt(_TRADING_DAYS)
    prices = _back_from_today(steps, 1.0)
    vols = _back_from_today(_correlated(rng, tables["correlations"], names) * _VOL_OF_VOL, _VOL_MEMORY)

    found = dict(tables)
    for table, date in _DATES.items():
        rows, day = _every_day(tables[table], days)
        name = names.get_indexer(rows["underlying"].map(roots).fillna(rows["underlying"]))
        years = 0.0 if date is None else (rows[date] - days[-1]).dt.days.fillna(0).to_numpy() / DAYS_PER_YEAR
        felt = _FADED_SHARE + (1 - _FADED_SHARE) * np.exp(-years / _SHOCK_YEARS)
        if table == "vols":
            rows["vol"] *= np.exp(vols[last_marked[day], name] * felt)
            rows["expiry"] -= (days[-2] - rows["as_of"]).clip(pd.Timedelta(0))
        if (column := PRICE_COLUMNS.get(table, "strike")) in rows:  # strikes follow their forward
            rows[column] += (rows[column] + shift[name]) * np.expm1(prices[day, name] * felt)
        found[table] = rows
    rows, day = _every_day(tables["rates"], days)
    currency, currencies = pd.factorize(rows["currency"])
    rates = _back_from_today(rng.standard_normal((HISTORY_DAYS, len(currencies))) * _RATE_VOL, 1.0)
    rows["rate"] += rates[last_marked[day], currency]
    rows["date"] -= (days[-2] - rows["as_of"]).clip(pd.Timedelta(0))
    return found | {"rates": rows}


def _correlated(rng: np.random.Generator, pairs: pd.DataFrame, names: pd.Index) -> Floats:
    """Days by names, of unit variance. Pairs that are not listed are independent, as nearly as may be."""
    matrix = np.eye(len(names))
    a, b = (names.get_indexer(pairs[side]) for side in ("underlying_a", "underlying_b"))
    matrix[a, b] = matrix[b, a] = pairs["correlation"]
    weights, axes = np.linalg.eigh(matrix)
    root = axes * np.sqrt(weights.clip(0)) @ axes.T
    wildness = np.sqrt((_TAIL_DEGREES - 2) / rng.chisquare(_TAIL_DEGREES, (HISTORY_DAYS, 1)))
    return rng.standard_normal((HISTORY_DAYS, len(names))) @ root * wildness


def _back_from_today(steps: Floats, memory: float) -> Floats:
    """Each day's departure from today, which comes last and has none."""
    walk = np.zeros((len(steps) + 1, steps.shape[1]))
    for day in reversed(range(len(steps))):
        walk[day] = memory * walk[day + 1] + steps[day]
    return walk


def _every_day(rows: pd.DataFrame, days: pd.DatetimeIndex) -> tuple[pd.DataFrame, np.ndarray]:
    day = np.arange(len(days)).repeat(len(rows))
    repeated = rows.iloc[np.tile(np.arange(len(rows)), len(days))].reset_index(drop=True)
    return repeated.assign(as_of=days[day]), day
