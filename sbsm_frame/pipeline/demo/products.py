"""The kinds of structure in the synthetic book. Each function draws `count` of them, without strikes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.pipeline.demo.market import (
    ASSETS,
    CONTRACT_COUNT,
    SMILED_SHARES,
    TODAY,
    Days,
    business_day,
    contract_names,
    forward,
    last_trade_date,
    members,
    month_start,
)

WTI, BRENT, RBOB, ULSD, DUBAI = members("oil")
POWER, GAS = members("utility")
(HENRY_HUB,) = members("gas")
EURUSD, _ = members("fx")
_SMILED_SHARES = np.flatnonzero(ASSETS["name"].isin(SMILED_SHARES))
_MMBTU_PER_MWH = 3.412
_PERIODS = {  # the first month, counted from this one, and how many there are
    "Q4-26": (-2, 3),
    "Jan-27": (1, 1),
    "Feb-27": (2, 1),
    "Q1-27": (1, 3),
    "Q2-27": (4, 3),
    "Q3-27": (7, 3),
    "Sum-27": (4, 6),
    "H2-27": (7, 6),
    "Win-27": (10, 6),
    "Cal-27": (1, 12),
}
_NAMES = pa.array(
    [
        *ASSETS["name"],
        *(contract for oil in members("oil") for contract in contract_names(ASSETS["name"][oil])),
    ]
)


def _lists(values: pa.Array, lengths: Ints) -> pa.Array:
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(lengths)).astype(np.int32), values)


def _structures(
    assets: Ints, weights: Any, expiry: Days, contracts: Ints | None = None, rate: Any = 1, **columns: Any
) -> pa.Table:
    """A table from matrices with a column per leg; legs of weight zero are left out.

    `at_the_money` and `strike_step` say where the strikes will lie. `rate` converts each leg's price.
    """
    weights = np.broadcast_to(weights, assets.shape).astype(float)
    names = assets if contracts is None else len(ASSETS) + assets * CONTRACT_COUNT + contracts
    delivery = expiry[:, None] if contracts is None else last_trade_date(contracts)
    amounts = weights * rate * forward(assets, delivery)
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
    return pa.table({k: pa.repeat(v, len(expiry)) if np.isscalar(v) else v for k, v in columns.items()})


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


def _strip(rng: Generator, assets: Ints, periods: list[str], days: int = 1, **columns: Any) -> pa.Table:
    """An option on each month's average, paid five business days after it."""
    period = rng.choice(periods, len(assets))
    first, months = np.array([_PERIODS[name] for name in period]).T
    terms = {"period": period, "units": 1.0 * days * months, "payment_lag": 5}
    return _structures(assets, 1, month_start(first + months // 2), **terms, **columns).drop_columns("expiry")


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
    assets = np.repeat(rng.choice([BRENT, RBOB, ULSD], (count, 1)), 2, axis=1)
    barrels = np.where(np.isin(assets, [RBOB, ULSD]), 42, 1)  # products are quoted by the gallon
    return _structures(assets, barrels * [1, -1], _option_expiry(rng, near), contracts)


def _one_month_spread(rng: Generator, assets: Ints, weights: Any) -> pa.Table:
    month = rng.integers(0, 24, len(assets))
    return _structures(assets, weights, _option_expiry(rng, month), month[:, None] + 0 * assets)


def location_spread(rng: Generator, count: int) -> pa.Table:
    return _one_month_spread(rng, _legs(count, BRENT, DUBAI), [1, -1])


def crack_spread(rng: Generator, count: int) -> pa.Table:
    recipes = np.array([[28, 14, -1], [25.2, 16.8, -1], [42, 0, -1], [0, 42, -1]])
    return _one_month_spread(rng, _legs(count, RBOB, ULSD, BRENT), rng.choice(recipes, count))


def spark_spread(rng: Generator, count: int) -> pa.Table:
    heat_rate = rng.uniform(1.7, 2.4, count).round(3)
    weights = np.column_stack([np.ones(count), -heat_rate])
    return _structures(_legs(count, POWER, GAS), weights, _any_expiry(rng, count))


def oil_average(rng: Generator, count: int) -> pa.Table:
    assets = rng.choice([WTI, BRENT, RBOB, ULSD], (count, 1), p=[0.1, 0.4, 0.25, 0.25])
    return _daily_average(rng, assets, 1, [1] * 14 + [3] * 5 + [12])


def curve_average(rng: Generator, count: int) -> pa.Table:
    return _daily_average(rng, rng.choice(members("metal", "utility"), (count, 1)), 1, [1, 1, 1, 3])


def average_spread(rng: Generator, count: int) -> pa.Table:
    pricing_days = rng.choice(["own", "common"], count)
    return _daily_average(rng, _legs(count, BRENT, DUBAI), [1, -1], [1], pricing_days=pricing_days)


def oil_strip(rng: Generator, count: int) -> pa.Table:
    """Producers buy puts from the desk and sell it calls, which leaves it long."""
    return _strip(
        rng, rng.choice([WTI, WTI, WTI, BRENT], (count, 1)), list(_PERIODS), lot_size=100.0, stance=1
    )


def oil_swap(rng: Generator, count: int) -> pa.Table:
    """Sold, to hedge part of the strips."""
    assets = rng.choice([WTI, WTI, BRENT], (count, 1))
    return _strip(rng, assets, list(_PERIODS), lot_size=100.0, stance=-1, option_type="swap", strike_step=0.1)


def gas_strip(rng: Generator, count: int) -> pa.Table:
    """A lot is a megawatt around the clock."""
    terms = {"average_frequency": "calendar_daily", "quantity_per": "day", "lot_size": 24.0}
    return _strip(rng, _legs(count, GAS), ["Q1-27", "Sum-27", "Win-27", "Cal-27"], 30, **terms)


def euro_average(rng: Generator, count: int) -> pa.Table:
    """Brent for a buyer in euros: converted day by day, or the payoff when it is paid."""
    rule = rng.choice(["composite", "payoff"], count)
    rate = np.where(rule == "composite", 1 / ASSETS["level"][EURUSD], 1)[:, None]
    terms = {"settlement_currency": "EUR", "fx_rule": rule}
    return _daily_average(rng, _legs(count, BRENT), 1, [1, 1, 3], rate=rate, **terms)


def two_currency_spread(rng: Generator, count: int) -> pa.Table:
    """European gas in euros a MWh against American gas, in dollars a million Btu."""
    weights, rate = [round(1 / _MMBTU_PER_MWH, 4), -1], np.array([ASSETS["level"][EURUSD], 1])
    terms = {"settlement_currency": "USD", "fx_rule": "composite"}
    expiry = business_day(month_start(rng.integers(2, 14, count)) - 1)
    return _structures(_legs(count, GAS, HENRY_HUB), weights, expiry, None, rate, **terms)


def fx_average(rng: Generator, count: int) -> pa.Table:
    return _daily_average(rng, _legs(count, EURUSD), 1, [1, 3], strike_step=0.005)


def pence_vanilla(rng: Generator, count: int) -> pa.Table:
    """Struck in pence and paid in pounds."""
    terms = {"settlement_currency": "GBP", "fx_rule": "payoff", "units": 0.01}
    expiry = business_day(month_start(rng.integers(1, 13, count)) + 17)
    return _structures(rng.choice(_SMILED_SHARES, (count, 1)), 1, expiry, None, **terms)


def performance_basket(rng: Generator, count: int) -> pa.Table:
    """The returns of four shares in three currencies, paid in dollars."""
    groups = (
        members("US")[:12],
        members("US")[12:],
        members("EU"),
        np.setdiff1d(members("UK"), _SMILED_SHARES),
    )
    assets = np.column_stack([rng.choice(group, count) for group in groups])
    levels = (ASSETS["level"].to_numpy()[assets] * rng.uniform(0.92, 1.08, assets.shape)).round(2)
    terms = {
        "initial_levels": _lists(pa.array(levels.ravel()), np.full(count, len(groups))),
        "settlement_currency": "USD",
        "fx_rule": "quanto",
    }
    return _structures(assets, 1 / len(groups), _any_expiry(rng, count), None, 1 / levels, **terms)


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


class Product(NamedTuple):
    draw: Callable[[Generator, int], pa.Table]
    desk: str
    share: float  # of the book's structures


PRODUCTS = [
    Product(calendar_spread, "oil", 0.14),
    Product(location_spread, "oil", 0.06),
    Product(crack_spread, "oil", 0.06),
    Product(oil_average, "oil", 0.18),
    Product(average_spread, "oil", 0.04),
    Product(oil_strip, "oil", 0.045),
    Product(oil_swap, "oil", 0.01),
    Product(euro_average, "oil", 0.03),
    Product(spark_spread, "power and metals", 0.06),
    Product(curve_average, "power and metals", 0.09),
    Product(gas_strip, "power and metals", 0.015),
    Product(two_currency_spread, "power and metals", 0.02),
    Product(fx_average, "currencies", 0.025),
    Product(vanilla, "equities", 0.04),
    Product(pence_vanilla, "equities", 0.015),
    Product(outperformance, "equities", 0.055),
    Product(share_average, "equities", 0.04),
    Product(floating_strike, "equities", 0.01),
    Product(forward_start, "equities", 0.015),
    Product(basket, "equities", 0.025),
    Product(performance_basket, "equities", 0.01),
    Product(index_basket, "equities", 0.005),
    Product(long_short_basket, "equities", 0.005),
    Product(average_basket, "equities", 0.005),
]
