"""The kinds of structure in the synthetic book. Each function draws `count` of them, without strikes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from numpy.typing import NDArray

from sbsm_frame.pipeline.demo.market import (
    ASSETS,
    CONTRACT_COUNT,
    TODAY,
    Days,
    business_day,
    contract_names,
    forward,
    last_trade_date,
    members,
    month_start,
)

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

WTI, BRENT, RBOB, ULSD = members("oil")
POWER, GAS = members("utility")
_NAMES = pa.array(
    [
        *ASSETS["name"],
        *(contract for oil in members("oil") for contract in contract_names(ASSETS["name"][oil])),
    ]
)


def _lists(values: pa.Array, lengths: Ints) -> pa.Array:
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(lengths)).astype(np.int32), values)


def _structures(
    assets: Ints, weights: Any, expiry: Days, contracts: Ints | None = None, **columns: Any
) -> pa.Table:
    """A table from matrices with a column per leg; legs of weight zero are left out.

    `at_the_money` and `strike_step` say where the strikes will lie.
    """
    weights = np.broadcast_to(weights, assets.shape).astype(float)
    names = assets if contracts is None else len(ASSETS) + assets * CONTRACT_COUNT + contracts
    amounts = weights * forward(assets, expiry[:, None] if contracts is None else last_trade_date(contracts))
    is_spread = (weights < 0).any(axis=1)
    years = np.maximum((expiry - TODAY).astype(float), 30) / 365
    is_leg = weights != 0
    columns = {
        "underlyings": _lists(_NAMES.take(names[is_leg]), is_leg.sum(axis=1)),
        "weights": _lists(pa.array(weights[is_leg]), is_leg.sum(axis=1)),
        "expiry": expiry,
        "at_the_money": amounts.sum(axis=1),
        "strike_step": np.abs(amounts).sum(axis=1) * np.sqrt(years) * np.where(is_spread, 0.005, 0.02),
    } | columns
    return pa.table({k: pa.repeat(v, len(expiry)) if isinstance(v, str) else v for k, v in columns.items()})


def _legs(count: int, *assets: int) -> Ints:
    return np.tile(assets, (count, 1))


def _any_expiry(rng: Generator, count: int) -> Days:
    return business_day(TODAY + rng.integers(0, 730, count))


def _option_expiry(rng: Generator, contract: Ints) -> Days:
    return np.busday_offset(last_trade_date(contract), -rng.integers(1, 15, len(contract)))


def _daily_average(rng: Generator, assets: Ints, weights: Any, months: list[int], **columns: Any) -> pa.Table:
    """Calendar months, some begun or over, paid a week later. A fifth start part-way through a month."""
    count = len(assets)
    first = rng.integers(-2, 18, count)
    start = month_start(first) + rng.integers(0, 15, count) * (rng.random(count) < 0.2)
    expiry = business_day(month_start(first + rng.choice(months, count)) - 1)
    schedule = {"average_start": start, "average_frequency": "daily", "payment_date": expiry + 7}
    return _structures(assets, weights, expiry, None, **schedule, **columns)


def _pick_shares(rng: Generator, count: int, legs: int) -> Ints:
    """Distinct shares, of one currency in each row."""
    american, european = (
        rng.permuted(_legs(count, *members(sector)), axis=1)[:, :legs] for sector in ("US", "EU")
    )
    return np.where(rng.random((count, 1)) < 0.7, american, european)


def _units_worth(amounts: Any, assets: Ints) -> Floats:
    return (amounts / ASSETS["level"].to_numpy()[assets]).round(6)


def _basket_legs(rng: Generator, count: int, most: int) -> tuple[Ints, Floats]:
    assets = _pick_shares(rng, count, most)
    parts = rng.uniform(1, 2, assets.shape) * (np.arange(most) < rng.integers(3, most + 1, (count, 1)))
    return assets, _units_worth(100 * parts / parts.sum(axis=1, keepdims=True), assets)


def calendar_spread(rng: Generator, count: int) -> pa.Table:
    near = rng.integers(0, 22, count)
    contracts = np.column_stack([near, near + rng.choice([1, 2, 3, 6, 12], count)])
    assets = np.repeat(rng.choice(members("oil"), (count, 1)), 2, axis=1)
    barrels = np.where(assets >= RBOB, 42, 1)  # products are quoted by the gallon
    return _structures(assets, barrels * [1, -1], _option_expiry(rng, near), contracts)


def _one_month_spread(rng: Generator, assets: Ints, weights: Any) -> pa.Table:
    month = rng.integers(0, 24, len(assets))
    return _structures(assets, weights, _option_expiry(rng, month), month[:, None] + 0 * assets)


def location_spread(rng: Generator, count: int) -> pa.Table:
    return _one_month_spread(rng, _legs(count, BRENT, WTI), [1, -1])


def crack_spread(rng: Generator, count: int) -> pa.Table:
    recipes = np.array([[28, 14, -1], [25.2, 16.8, -1], [42, 0, -1], [0, 42, -1]])
    assets = np.column_stack([_legs(count, RBOB, ULSD), rng.choice([WTI, BRENT], count)])
    return _one_month_spread(rng, assets, rng.choice(recipes, count))


def spark_spread(rng: Generator, count: int) -> pa.Table:
    heat_rate = rng.uniform(1.7, 2.4, count).round(3)
    weights = np.column_stack([np.ones(count), -heat_rate])
    return _structures(_legs(count, POWER, GAS), weights, _any_expiry(rng, count))


def oil_average(rng: Generator, count: int) -> pa.Table:
    return _daily_average(rng, rng.choice(members("oil"), (count, 1)), 1, [1] * 14 + [3] * 5 + [12])


def curve_average(rng: Generator, count: int) -> pa.Table:
    return _daily_average(rng, rng.choice(members("metal", "utility"), (count, 1)), 1, [1, 1, 1, 3])


def average_spread(rng: Generator, count: int) -> pa.Table:
    pricing_days = rng.choice(["own", "common"], count)
    return _daily_average(rng, _legs(count, BRENT, WTI), [1, -1], [1], pricing_days=pricing_days)


def vanilla(rng: Generator, count: int) -> pa.Table:
    return _structures(_pick_shares(rng, count, 1), 1, _any_expiry(rng, count))


def outperformance(rng: Generator, count: int) -> pa.Table:
    assets = _pick_shares(rng, count, 2)
    return _structures(assets, _units_worth(np.array([100, -100]), assets), _any_expiry(rng, count))


def share_average(rng: Generator, count: int) -> pa.Table:
    start = business_day(TODAY + rng.integers(-150, 120, count))
    return _structures(
        _pick_shares(rng, count, 1),
        1,
        business_day(start + rng.integers(180, 400, count)),
        average_start=start,
        average_frequency=rng.choice(["weekly", "monthly", "continuous"], count, p=[0.3, 0.6, 0.1]),
    )


def floating_strike(rng: Generator, count: int) -> pa.Table:
    dates = business_day(month_start(rng.integers(-2, 6, (count, 1)) + np.arange(4)) + 14)
    return _structures(
        _pick_shares(rng, count, 1),
        1,
        business_day(dates[:, -1] + rng.integers(30, 200, count)),
        fixing_dates=_lists(pa.array(dates.ravel()), np.full(count, 4)),
        strike_type="floating",
        at_the_money=np.zeros(count),
    )


def forward_start(rng: Generator, count: int) -> pa.Table:
    struck = business_day(TODAY + rng.integers(7, 200, count))
    expiry = struck + 7 * rng.integers(13, 53, count)
    dates = _lists(pa.array(np.column_stack([expiry, struck]).ravel()), np.full(count, 2))
    assets = np.repeat(_pick_shares(rng, count, 1), 2, axis=1)
    return _structures(assets, [1, -1], expiry, observation_dates=dates)


def basket(rng: Generator, count: int) -> pa.Table:
    return _structures(*_basket_legs(rng, count, 10), _any_expiry(rng, count))


def index_basket(rng: Generator, count: int) -> pa.Table:
    assets = _legs(count, *members("US"))
    parts = rng.uniform(1, 2, assets.shape)
    weights = _units_worth(100 * parts / parts.sum(axis=1, keepdims=True), assets)
    return _structures(assets, weights, _any_expiry(rng, count))


def long_short_basket(rng: Generator, count: int) -> pa.Table:
    assets = _pick_shares(rng, count, 6)
    amounts = rng.uniform(25, 40, assets.shape) * [1, 1, 1, -1, -1, -1]
    return _structures(assets, _units_worth(amounts, assets), _any_expiry(rng, count))


def average_basket(rng: Generator, count: int) -> pa.Table:
    dates = business_day(month_start(rng.integers(-2, 12, (count, 1)) + np.arange(6)) + 14)
    fixing_dates = _lists(pa.array(dates.ravel()), np.full(count, 6))
    return _structures(*_basket_legs(rng, count, 4), dates[:, -1], fixing_dates=fixing_dates)


SHARES_OF_BOOK: dict[Callable[[Generator, int], pa.Table], float] = {
    calendar_spread: 0.17,
    location_spread: 0.09,
    crack_spread: 0.08,
    spark_spread: 0.06,
    oil_average: 0.23,
    curve_average: 0.09,
    average_spread: 0.07,
    vanilla: 0.04,
    outperformance: 0.06,
    share_average: 0.045,
    floating_strike: 0.01,
    forward_start: 0.015,
    basket: 0.025,
    index_basket: 0.005,
    long_short_basket: 0.005,
    average_basket: 0.005,
}
