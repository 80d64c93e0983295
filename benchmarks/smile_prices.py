"""Prices on smiles against simulations that share no code with the package.

    python -m benchmarks.smile_prices [--cases 10] [--seed 0]

First, synthetic SSVI markets against their exact distributions joined by the model's Gaussians: the gap is
the fit's. Then Asians on a Heston model's smiles against that model: the gap is what our model leaves out.
Gaps are in vol points, each of which is what one point of all vols is worth to that option.
"""

import argparse
import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from sbsm_frame import Market
from sbsm_frame.core.arrays import Floats

TODAY = dt.date(2027, 1, 4)
DEVIATIONS = np.array([-1.5, -0.75, 0.0, 0.75, 1.5])  # of the strikes
QUOTED = np.linspace(-3, 3, 13)  # deviations
# Weights, fixings, and whether each leg is a futures contract.
FAMILIES = {
    "vanilla": ([1.0], 1, True),
    "spread": ([1.0, -1.0], 1, True),
    "crack": ([2 / 3, 1 / 3, -1.0], 1, True),
    "basket": ([0.25] * 4, 1, False),
    "futures average": ([1.0], 10, True),
    "spot average": ([1.0], 6, False),
    "averaged spread": ([1.0, -1.0], 5, True),
}
# Starting variance, mean reversion, long-run variance, vol of variance and correlation.
HESTON = {"equity": (0.04, 1.5, 0.04, 0.5, -0.7), "commodity": (0.09, 2.0, 0.09, 0.6, -0.2)}


def date(days: int) -> dt.date:
    return TODAY + dt.timedelta(int(days))


def black_call(log_strike: Floats, deviation: Floats) -> Floats:
    d1 = -log_strike / deviation + deviation / 2
    return ndtr(d1) - np.exp(log_strike) * ndtr(d1 - deviation)


class Ssvi(NamedTuple):
    """Gatheral and Jacquier's surface, with the same shape in deviations at every time."""

    forward: float
    vol: float
    tilt: float
    bend: float

    def deviation(self, log_strike: Floats, years: float) -> Floats:
        level = self.vol * years**0.5
        x = self.bend * log_strike / level
        return level * np.sqrt((1 + self.tilt * x + np.sqrt((x + self.tilt) ** 2 + 1 - self.tilt**2)) / 2)

    def price_at(self, normal: Floats, years: float) -> Floats:
        """The quantile of the distribution that the smile implies."""
        k, step = np.linspace(-30, 14, 20_001) * self.vol * years**0.5, 1e-5
        deviation = self.deviation(k, years)
        slope = (self.deviation(k + step, years) - self.deviation(k - step, years)) / (2 * step)
        d2, side = -k / deviation - deviation / 2, np.sign(k + 1e-12)
        beyond = ndtr(side * d2) - side * slope * np.exp(-d2 * d2 / 2) / np.sqrt(2 * np.pi)
        return self.forward * np.exp(np.interp(normal, -side * ndtri(beyond), k))

    def expected_at(self, normal: Floats, years: float, expiry: float) -> Floats:
        """A contract before its expiry: the expectation of its final price."""
        grid, rest = np.linspace(-7, 7, 701), np.linspace(-7, 7, 281)
        share = years / expiry
        final = self.price_at(share**0.5 * grid[:, None] + (1 - share) ** 0.5 * rest, expiry)
        return np.exp(np.interp(normal, grid, np.log(np.average(final, 1, np.exp(-rest * rest / 2)))))

    def rows(self, name: str, days: int) -> pd.DataFrame:
        years = days / 365
        k = QUOTED * self.vol * years**0.5
        vols = self.deviation(k, years) / years**0.5
        return pd.DataFrame({"underlying": name, "expiry": date(days), "moneyness": np.exp(k), "vol": vols})


def market_of(names: list[str], spots: Floats, vols: pd.DataFrame, **tables: pd.DataFrame) -> Market:
    underlyings = pd.DataFrame({"underlying": names, "currency": "USD", "spot": spots})
    rates = pd.DataFrame({"currency": ["USD"], "rate": 0.0})
    return Market(TODAY, underlyings=underlyings, rates=rates, vols=vols, **tables)


def gaps(market: Market, trade: dict, paid_on: Floats, mean: float) -> pd.DataFrame:
    """`paid_on` holds draws of what the calls are struck on, and `mean` is its exact mean."""
    strikes = mean + DEVIATIONS * np.subtract(*np.quantile(paid_on, ndtr([1, -1]))) / 2
    sign = np.where(DEVIATIONS < 0, -1, 1)  # out-of-the-money options have the least noise
    wanted = [np.maximum(side * (paid_on - k), 0).mean() for side, k in zip(sign, strikes, strict=True)]
    kinds = np.where(sign < 0, "put", "call")
    book = pd.DataFrame(
        [{**trade, "option_type": o, "strike": k} for o, k in zip(kinds, strikes, strict=True)]
    )
    values, flat = book.sbsm.value(market), book.sbsm.price(market, smile=False)
    point = book.sbsm.price(market.shocked(vols=0.01)) - values["price"]
    found = {"gap": (values["price"] - wanted) / point, "flat": (flat - wanted) / point}
    found |= {"per cent": 100 * (values["price"] / wanted - 1), "ok": values["status"] == "ok"}
    return pd.DataFrame({"deviations": DEVIATIONS, **found})


def ssvi_case(family: str, random: np.random.Generator) -> pd.DataFrame:
    weights, fixings, is_futures = FAMILIES[family]
    names, expiry = list("ABCD"[: len(weights)]), int(random.integers(60, 730))
    smiles = [Ssvi(*random.uniform([70, 0.15, -0.7, 0.2], [90, 0.45, 0.4, 0.9])) for _ in names]
    days = np.linspace(expiry, 0.6 * expiry, fixings).round()[::-1]
    years, correlation = days / 365, random.uniform(0.4, 0.95)

    between = np.where(np.eye(len(names)), 1.0, correlation)
    overlap = np.sqrt(np.minimum.outer(years, years) / np.maximum.outer(years, years))
    sizes, axes = np.linalg.eigh(np.kron(between, overlap))
    draws = ndtri(qmc.Sobol(len(sizes), seed=random).random_base2(18) + 2.0**-32)
    normals = (draws @ (axes * np.sqrt(sizes))[:, ::-1].T).reshape(-1, len(names), fixings)
    paid_on = np.zeros(len(normals))
    for leg, (weight, smile) in enumerate(zip(weights, smiles, strict=True)):
        for z, time in zip(normals[:, leg].T, years, strict=True):
            price = smile.expected_at(z, time, years[-1]) if is_futures else smile.price_at(z, time)
            paid_on += weight * price / fixings

    forwards = np.array([smile.forward for smile in smiles])
    pillars = days[-1:] if is_futures else days
    vols = pd.concat([smile.rows(n, day) for n, smile in zip(names, smiles, strict=True) for day in pillars])
    pairs = [(a, b, correlation) for a in names for b in names if a < b]
    tables = {"correlations": pd.DataFrame(pairs, columns=["underlying_a", "underlying_b", "correlation"])}
    if is_futures:
        contracts = {"underlying": names, "contract": [f"{name}1" for name in names], "price": forwards}
        tables["futures"] = pd.DataFrame(contracts).assign(last_trade_date=date(expiry))
    market = market_of(names, forwards * (np.nan if is_futures else 1), vols, **tables)
    trade = {"underlyings": names, "weights": weights, "expiry": date(expiry)}
    return gaps(market, trade | {"fixing_dates": list(map(date, days))}, paid_on, forwards @ weights)


def heston_deviation(model: tuple[float, ...], k: float, years: float) -> float:
    """Black's deviation of a call on a forward of 1, by Lewis's integral."""
    start, reversion, level, wobble, correlation = model
    u, step = np.linspace(0, 60 / (start * years) ** 0.5, 20_001, retstep=True)
    drift = reversion - correlation * wobble * (1j * u + 0.5)
    root = np.sqrt(drift**2 + wobble**2 * (u * u + 0.25))
    ratio, decay = (drift - root) / (drift + root), np.exp(-root * years)
    of_start = (drift - root) * (1 - decay) / (1 - ratio * decay)
    of_level = reversion * ((drift - root) * years - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
    integrand = np.exp((start * of_start + level * of_level) / wobble**2 - 1j * u * k).real / (u * u + 0.25)
    call = 1 - np.exp(k / 2) / np.pi * step * (integrand.sum() - integrand[0] / 2)
    return brentq(lambda deviation: black_call(np.array(k), deviation) - call, 1e-3, 3)


def heston_case(model: tuple[float, ...], days: Floats, random: np.random.Generator) -> pd.DataFrame:
    start, reversion, level, wobble, correlation = model
    paths, step = 400_000, 7 / 2 / 365
    variance, log_price, average = np.full(paths, start), np.zeros(paths), np.zeros(paths)
    unit = wobble**2 * -np.expm1(-reversion * step) / (4 * reversion)
    for half_weeks in range(1, int(days[-1] / 3.5) + 1):
        kept = variance * np.exp(-reversion * step) / unit
        later = unit * random.noncentral_chisquare(4 * reversion * level / wobble**2, kept)
        area = step * (variance + later) / 2
        log_price += correlation / wobble * (later - variance - reversion * (level * step - area)) - area / 2
        log_price += np.sqrt((1 - correlation**2) * area) * random.standard_normal(paths)
        variance = later
        if half_weeks * 3.5 in days:
            average += np.exp(log_price) / np.exp(log_price).mean() / len(days)
    rows = [
        ("A", date(day), np.exp(k), heston_deviation(model, k, day / 365) / (day / 365) ** 0.5)
        for day in days
        for k in np.linspace(-3, 2, 11) * (start * day / 365) ** 0.5
    ]
    vols = pd.DataFrame(rows, columns=["underlying", "expiry", "moneyness", "vol"])
    trade = {"underlyings": "A", "expiry": date(days[-1]), "fixing_dates": list(map(date, days))}
    return gaps(market_of(["A"], np.ones(1), vols), trade, average, 1.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=10, help="markets per family")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    random = np.random.default_rng(arguments.seed)
    cases = [ssvi_case(f, random).assign(family=f) for f in FAMILIES for _ in range(arguments.cases)]
    table = pd.concat(cases).eval("gap = abs(gap)").eval("flat = abs(flat)").eval("near = gap <= 0.1")
    columns = {"prices": ("gap", "size"), "ok": ("ok", "sum"), "within 0.1": ("near", "sum")}
    columns |= {"median": ("gap", "median"), "worst": ("gap", "max"), "median, flat": ("flat", "median")}
    both = pd.concat([table, table.assign(family="all")])
    print(both.groupby("family", sort=False).agg(**columns).round(3).to_string())
    schedules = {"vanilla": [364], "last 13 weeks": range(280, 365, 7), "every 4 weeks": range(28, 365, 28)}
    rows = {
        (name, schedule): heston_case(model, np.array(days), random).set_index("deviations")
        for name, model in HESTON.items()
        for schedule, days in schedules.items()
    }
    print(
        "\nAgainst Heston, over a year\n", pd.concat(rows).drop(columns="ok").unstack().round(2).to_string()
    )


if __name__ == "__main__":
    main()
