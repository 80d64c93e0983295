"""A synthetic market snapshot: oil futures, metal and power curves, and shares in two currencies."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

VALUATION_DATE = "2026-12-18"
TODAY = np.datetime64(VALUATION_DATE)
THIS_MONTH = TODAY.astype("datetime64[M]")
CONTRACT_COUNT = 36

Days = NDArray[np.datetime64]


class Asset(NamedTuple):
    name: str
    sector: str
    currency: str
    calendar: str
    level: float
    carry: float  # yearly growth of the forward
    vol: float
    shift: float = 0.0


def _shares(prefix: str, count: int, currency: str, calendar: str) -> list[Asset]:
    rng = np.random.default_rng(count)
    levels, carries, vols = rng.uniform([30, 0.0, 0.16], [300, 0.02, 0.36], (count, 3)).round(3).T
    return [
        Asset(f"{prefix}{i + 1:02}", prefix, currency, calendar, round(levels[i], 2), carries[i], vols[i])
        for i in range(count)
    ]


ASSETS = pd.DataFrame(
    [
        Asset("WTI", "oil", "USD", "US", 66.0, -0.03, 0.33),
        Asset("BRENT", "oil", "USD", "UK", 70.5, -0.025, 0.31),
        Asset("RBOB", "oil", "USD", "US", 2.05, -0.02, 0.35),
        Asset("ULSD", "oil", "USD", "US", 2.35, -0.035, 0.32),
        Asset("COPPER", "metal", "USD", "UK", 9400.0, 0.025, 0.22),
        Asset("ALUMINIUM", "metal", "USD", "UK", 2600.0, 0.03, 0.2),
        Asset("POWER", "utility", "EUR", "EU", 85.0, -0.04, 0.3, shift=50.0),
        Asset("GAS", "utility", "EUR", "EU", 33.0, -0.05, 0.42),
        *_shares("US", 24, "USD", "US"),
        *_shares("EU", 12, "EUR", "EU"),
    ]
)
_SECTOR_CORRELATION = {"oil": 0.9, "metal": 0.65, "utility": 0.75, "US": 0.5, "EU": 0.55}
_SHORT_RATES = {"USD": 0.042, "EUR": 0.022}
_HOLIDAYS = {
    "US": ["01-01", "06-19", "07-04", "11-11", "12-25"],
    "UK": ["01-01", "12-25", "12-26"],
    "EU": ["01-01", "05-01", "12-25", "12-26"],
}


def members(*sectors: str) -> NDArray[np.int64]:
    """Positions in `ASSETS` of the given sectors."""
    return np.flatnonzero(ASSETS["sector"].isin(sectors))


def business_day(days: Days) -> Days:
    """The day itself or the last before it on which every market is open."""
    closed = market_tables()["holidays"]["date"].to_numpy().astype("datetime64[D]")
    return np.busday_offset(days, 0, roll="backward", holidays=closed)


def month_start(months_ahead: ArrayLike) -> Days:
    return (THIS_MONTH + np.asarray(months_ahead)).astype("datetime64[D]")


def last_trade_date(contract: ArrayLike) -> Days:
    """Contract 0 delivers next month, and stops trading near the 21st of this one."""
    return np.busday_offset(month_start(contract) + 20, 0, roll="backward")


def contract_names(underlying: str) -> list[str]:
    deliveries = THIS_MONTH + 1 + np.arange(CONTRACT_COUNT)
    return [f"{underlying}_{month}".replace("-", "_") for month in deliveries]


def forward(asset: ArrayLike, day: Days) -> NDArray[np.float64]:
    """The curve that quotes are drawn from, and that strikes are set around."""
    years = np.maximum((day - TODAY).astype(float), 0) / 365
    level, carry = (ASSETS[column].to_numpy()[np.asarray(asset)] for column in ("level", "carry"))
    return level * np.exp(carry * years)


@cache
def market_tables() -> dict[str, pd.DataFrame]:
    return {
        "underlyings": _underlyings(),
        "futures": _futures(),
        "forwards": _forwards(),
        "vols": _vols(),
        "correlations": _correlations(),
        "rates": _rates(),
        "fixings": _fixings(),
        "holidays": _holidays(),
    }


def _per_asset(assets: NDArray[np.int64], days: Days) -> tuple[NDArray[np.int64], NDArray[np.str_], Days]:
    asset = np.repeat(assets, len(days))
    return asset, ASSETS["name"].to_numpy()[asset], np.tile(days, len(assets))


def _underlyings() -> pd.DataFrame:
    is_oil, is_share = ASSETS["sector"] == "oil", ASSETS["sector"].isin(["US", "EU"])
    return pd.DataFrame(
        {
            "underlying": ASSETS["name"],
            "currency": ASSETS["currency"],
            "calendar": ASSETS["calendar"],
            "spot": ASSETS["level"].mask(is_oil),
            "dividend_yield": (ASSETS["currency"].map(_SHORT_RATES) - ASSETS["carry"])
            .where(is_share)
            .round(4),
            "shift": ASSETS["shift"].where(ASSETS["shift"] > 0),
            "decorrelation": np.where(is_oil, 0.12, np.nan),
        }
    )


def _futures() -> pd.DataFrame:
    asset, name, day = _per_asset(members("oil"), last_trade_date(np.arange(CONTRACT_COUNT)))
    contracts = [contract for underlying in pd.unique(name) for contract in contract_names(underlying)]
    price = forward(asset, day).round(4)
    return pd.DataFrame({"underlying": name, "contract": contracts, "last_trade_date": day, "price": price})


def _forwards() -> pd.DataFrame:
    asset, name, day = _per_asset(members("metal", "utility"), month_start([2, 4, 7, 13, 19, 25, 37]))
    return pd.DataFrame({"underlying": name, "date": day, "forward": forward(asset, day).round(2)})


def _vols() -> pd.DataFrame:
    asset, name, day = _per_asset(np.arange(len(ASSETS)), TODAY + np.array([30, 91, 182, 365, 730]))
    term = 0.95 + 0.15 * np.exp(-(day - TODAY).astype(float) / 250)
    vol = (ASSETS["vol"].to_numpy()[asset] * term).round(4)
    return pd.DataFrame({"underlying": name, "expiry": day, "vol": vol})


def _correlations() -> pd.DataFrame:
    """One factor per sector, so that every basket's matrix is positive definite."""
    spread = np.random.default_rng(1).uniform(0.96, 1.04, len(ASSETS))
    loading = np.sqrt(ASSETS["sector"].map(_SECTOR_CORRELATION).to_numpy() * spread)
    sector, name = ASSETS["sector"].to_numpy(), ASSETS["name"].to_numpy()
    a, b = np.nonzero(np.triu(sector[:, None] == sector, 1))
    correlation = (loading[a] * loading[b]).round(3)
    return pd.DataFrame({"underlying_a": name[a], "underlying_b": name[b], "correlation": correlation})


def _rates() -> pd.DataFrame:
    days = np.array([30, 182, 365, 1095])
    curves = [
        pd.DataFrame({"currency": currency, "date": TODAY + days, "rate": (rate - days * 5e-6).round(5)})
        for currency, rate in _SHORT_RATES.items()
    ]
    return pd.concat(curves, ignore_index=True)


def _fixings() -> pd.DataFrame:
    """Random walks that end at today's prices."""
    days = TODAY + np.arange(-231, 0)
    days = days[np.is_busday(days)]
    _, name, day = _per_asset(np.arange(len(ASSETS)), days)
    steps = np.random.default_rng(2).standard_normal((len(ASSETS), len(days))) / np.sqrt(252)
    walk = np.cumsum(steps * ASSETS[["vol"]].to_numpy() / 2, axis=1)[:, ::-1]
    value = (ASSETS[["level"]].to_numpy() * np.exp(walk)).round(4).ravel()
    return pd.DataFrame({"underlying": name, "date": day, "value": value})


def _holidays() -> pd.DataFrame:
    rows = [
        (calendar, pd.Timestamp(f"{year}-{day}"))
        for calendar, days in _HOLIDAYS.items()
        for year in range(2026, 2030)
        for day in days
    ]
    return pd.DataFrame(rows, columns=["calendar", "date"])
