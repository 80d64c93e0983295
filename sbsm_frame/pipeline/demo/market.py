"""A synthetic market snapshot: oil futures, metal and energy curves, shares and exchange rates."""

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
    base_currency: str | None = None


def _shares(prefix: str, count: int, currency: str, calendar: str, cheapest: int = 30) -> list[Asset]:
    rng = np.random.default_rng(count)
    low, high = [cheapest, 0.0, 0.16], [10 * cheapest, 0.02, 0.36]
    levels, carries, vols = rng.uniform(low, high, (count, 3)).round(3).T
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
        Asset("DUBAI", "oil", "USD", "UK", 69.0, -0.028, 0.3),
        Asset("COPPER", "metal", "USD", "UK", 9400.0, 0.025, 0.22),
        Asset("ALUMINIUM", "metal", "USD", "UK", 2600.0, 0.03, 0.2),
        Asset("POWER", "utility", "EUR", "EU", 85.0, -0.04, 0.3, shift=50.0),
        Asset("GAS", "utility", "EUR", "EU", 33.0, -0.05, 0.42),
        *_shares("US", 24, "USD", "US"),
        *_shares("EU", 12, "EUR", "EU"),
        *_shares("UK", 5, "GBX", "UK", cheapest=200),
        Asset("HENRY_HUB", "gas", "USD", "US", 3.9, 0.01, 0.45),
        Asset("EURUSD", "fx", "USD", "EU", 1.16, 0.02, 0.08, base_currency="EUR"),
        Asset("GBPUSD", "fx", "USD", "UK", 1.33, 0.002, 0.085, base_currency="GBP"),
    ]
)
# Smiles cost fits and nodes, so the names in spreads and baskets have none.
SMILED_SHARES = ("UK01", "UK02", "UK03")
_SECTORS = pd.DataFrame(
    {  # the correlation among its names, and that of its factor with the economy's
        "oil": (0.9, 0.45),
        "metal": (0.65, 0.5),
        "utility": (0.75, 0.55),
        "gas": (0.9, 0.55),
        "US": (0.5, 0.9),
        "EU": (0.55, 0.9),
        "UK": (0.5, 0.85),
        "fx": (0.7, 0.4),
    },
    index=["within", "economy"],
)
_SHORT_RATES = {"USD": 0.042, "EUR": 0.022, "GBP": 0.04}
_OIL_SMILE = {"10P": 1.14, "25P": 1.055, "ATM": 1.0, "25C": 0.985, "10C": 1.01}  # over the at-the-money vol
_SHARE_SMILE = {-1.3: 1.14, -0.65: 1.06, 0.0: 1.0, 0.65: 0.96, 1.3: 0.945}  # by deviations from the forward
_FX_SMILE = {"rr25": -0.06, "bf25": 0.025, "rr10": -0.11, "bf10": 0.085}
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
        "dividends": _dividends(),
    }


def _per_asset(assets: NDArray[np.int64], days: Days) -> tuple[NDArray[np.int64], NDArray[np.str_], Days]:
    asset = np.repeat(assets, len(days))
    return asset, ASSETS["name"].to_numpy()[asset], np.tile(days, len(assets))


def _underlyings() -> pd.DataFrame:
    is_oil, has_yield = ASSETS["sector"] == "oil", ASSETS["sector"].isin(["US", "EU"])
    is_pair = ASSETS["sector"] == "fx"
    return pd.DataFrame(
        {
            "underlying": ASSETS["name"],
            "currency": ASSETS["currency"],
            "calendar": ASSETS["calendar"],
            "spot": ASSETS["level"].mask(is_oil),
            "dividend_yield": (ASSETS["currency"].map(_SHORT_RATES) - ASSETS["carry"])
            .where(has_yield)
            .round(4),
            "shift": ASSETS["shift"].where(ASSETS["shift"] > 0),
            "decorrelation": np.where(is_oil, 0.12, np.nan),
            "base_currency": ASSETS["base_currency"],
            "atm_type": is_pair.map({True: "delta_neutral"}),
        }
    )


def _futures() -> pd.DataFrame:
    asset, name, day = _per_asset(members("oil"), last_trade_date(np.arange(CONTRACT_COUNT)))
    contracts = [contract for underlying in pd.unique(name) for contract in contract_names(underlying)]
    price = forward(asset, day).round(4)
    return pd.DataFrame({"underlying": name, "contract": contracts, "last_trade_date": day, "price": price})


def _forwards() -> pd.DataFrame:
    asset, name, day = _per_asset(members("metal", "utility", "gas"), month_start([2, 4, 7, 13, 19, 25, 37]))
    return pd.DataFrame({"underlying": name, "date": day, "forward": forward(asset, day).round(3)})


def _vols() -> pd.DataFrame:
    """Each market's smile as it is quoted: oil by delta, shares by moneyness, currencies by spreads."""
    asset, name, day = _per_asset(np.arange(len(ASSETS)), TODAY + np.array([30, 91, 182, 365, 730]))
    day[np.isin(asset, members("oil"))] = np.tile(last_trade_date([1, 3, 6, 12, 24]), len(members("oil")))
    days = (day - TODAY).astype(float)
    vol = ASSETS["vol"].to_numpy()[asset] * (0.95 + 0.15 * np.exp(-days / 250))
    flat, deviation = pd.DataFrame({"underlying": name, "expiry": day, "vol": vol}), vol * np.sqrt(days / 365)
    is_oil, is_share, is_pair = name == "WTI", np.isin(name, SMILED_SHARES), np.isin(asset, members("fx"))
    fading = 1 / np.sqrt(1 + days / 365)
    quotes = [
        flat[~(is_oil | is_share | is_pair)],
        *(flat.assign(vol=vol * ratio**fading, delta=delta)[is_oil] for delta, ratio in _OIL_SMILE.items()),
        *(
            flat.assign(vol=vol * ratio, moneyness=np.exp(distance * deviation).round(2))[is_share]
            for distance, ratio in _SHARE_SMILE.items()
        ),
        flat.assign(**{spread: vol * ratio for spread, ratio in _FX_SMILE.items()})[is_pair],
    ]
    table = pd.concat(quotes).sort_index(kind="stable", ignore_index=True)
    return table.round(dict.fromkeys(["vol", *_FX_SMILE], 4))


def _correlations() -> pd.DataFrame:
    """A factor per sector and one over them all, so that every basket's matrix is positive definite."""
    sector, name = ASSETS["sector"].to_numpy(), ASSETS["name"].to_numpy()
    within, economy = _SECTORS[sector].to_numpy()
    loading = np.sqrt(within * np.random.default_rng(1).uniform(0.96, 1.04, len(ASSETS)))
    a, b = np.triu_indices(len(ASSETS), 1)
    correlation = loading[a] * loading[b] * np.where(sector[a] == sector[b], 1, economy[a] * economy[b])
    return pd.DataFrame(
        {"underlying_a": name[a], "underlying_b": name[b], "correlation": correlation.round(3)}
    )


def _dividends() -> pd.DataFrame:
    """British shares pay cash twice a year; the others have a yield."""
    asset, name, day = _per_asset(
        members("UK"), np.busday_offset(month_start(3 + 6 * np.arange(5)), 8, roll="forward")
    )
    yearly = ASSETS["level"] * (_SHORT_RATES["GBP"] - ASSETS["carry"])
    return pd.DataFrame(
        {"underlying": name, "ex_date": day, "amount": (yearly / 2).round(1).to_numpy()[asset]}
    )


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
    settled = _futures()  # a trade that has just paid reads its contracts' last prices
    contracts = pd.DataFrame({"underlying": settled["contract"], "date": days[-1], "value": settled["price"]})
    return pd.concat(
        [pd.DataFrame({"underlying": name, "date": day, "value": value}), contracts], ignore_index=True
    )


def _holidays() -> pd.DataFrame:
    rows = [
        (calendar, pd.Timestamp(f"{year}-{day}"))
        for calendar, days in _HOLIDAYS.items()
        for year in range(2026, 2030)
        for day in days
    ]
    return pd.DataFrame(rows, columns=["calendar", "date"])
