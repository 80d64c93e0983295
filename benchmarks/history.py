"""An oil book on real settlement prices: daily P&L through the spring of 2020, and a back-test of its VaR.

    python benchmarks/history.py FOLDER [--only pnl var]

FOLDER holds futures.parquet: a futures table with `as_of` for WTI, BRENT, RBOB and ULSD, from 2019 to 2022.
Only those prices are real. Vols, shifts, correlations and the rate are assumed, and never move; each day's
fixing is the front contract's settlement. The back-test takes about a quarter of an hour.
"""

import argparse
import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from sbsm_frame import InputWarning, Market, historical_scenarios

# The shifts keep WTI's -37.63 of 20 April 2020 inside the model. Vols are on price plus shift.
ASSUMED = pd.DataFrame(
    {
        "underlying": ["WTI", "BRENT", "RBOB", "ULSD"],
        "calendar": ["NYMEX", "ICE", "NYMEX", "NYMEX"],
        "shift": [60.0, 60.0, 1.5, 1.5],
        "vol": [0.22, 0.2, 0.24, 0.2],
    }
)
CORRELATION, RATE = 0.88, 0.01
GALLONS = 42
WILD_DAYS, HISTORY_DAYS, CONFIDENCE = 10, 250, 0.99
PARTS = ["theta", "fixings", "delta", "gamma", "vega", "correlation", "rates", "fx", "trading", "unexplained"]


class History:
    def __init__(self, source: Path, names: list[str]) -> None:
        self.names, assumed = names, ASSUMED[ASSUMED["underlying"].isin(names)]
        futures = pd.read_parquet(source / "futures.parquet").query("underlying in @names")
        futures = futures.astype({"as_of": "datetime64[s]", "last_trade_date": "datetime64[s]"})
        futures = futures.sort_values(["as_of", "underlying", "last_trade_date"], kind="stable")
        # The book needs less than a year, and the source's far contracts are sometimes misdated.
        self.futures = futures[futures.groupby(["as_of", "underlying"]).cumcount() < 12]
        self.front = self.futures.groupby(["as_of", "underlying"])["price"].first()
        self.days = pd.DatetimeIndex(self.futures.query("underlying == 'WTI'")["as_of"].unique())
        pairs = [(a, b, CORRELATION) for a, b in itertools.combinations(names, 2)]
        self.static = {
            "underlyings": assumed.drop(columns="vol").assign(currency="USD"),
            "vols": assumed[["underlying", "vol"]],
            "correlations": pd.DataFrame(pairs, columns=["underlying_a", "underlying_b", "correlation"]),
            "rates": pd.DataFrame({"currency": ["USD"], "rate": RATE}),
            "fixings": self.front.rename("value").rename_axis(["date", "underlying"]).reset_index(),
        }

    def market(self, day: pd.Timestamp) -> Market:
        return Market(day, futures=self.futures[self.futures["as_of"] == day], **self.static)

    def save(self, folder: Path) -> None:
        for name, table in (self.static | {"futures": self.futures}).items():
            table.to_parquet(folder / f"{name}.parquet", index=False)

    def book(self, day: pd.Timestamp, months: int) -> pd.DataFrame:
        """Strips from this day's month on, struck around its prices, and the swaps that hedge them."""
        price, first = self.front[day], day.to_period("M")
        legs = {
            "WTI": (["WTI"], [1.0]),
            "Brent": (["BRENT"], [1.0]),
            "Brent-WTI": (["BRENT", "WTI"], [1.0, -1.0]),
            "heat crack": (["ULSD", "WTI"], [GALLONS, -1.0]),
            "3:2:1 crack": (["RBOB", "ULSD", "WTI"], [2 * GALLONS / 3, GALLONS / 3, -1.0]),
        }
        deals = [  # and each strike's distance from the money
            ("WTI", "put", -5, 100_000),
            ("WTI", "call", 5, -100_000),
            ("WTI", "swap", 0, 40_000),
            ("Brent", "put", -8, -60_000),
            ("Brent", "call", 0, 80_000),
            ("Brent", "swap", 0, -45_000),
            ("Brent-WTI", "call", 0, 50_000),
            ("heat crack", "call", 1, -40_000),
            ("heat crack", "swap", 0, 15_000),
            ("3:2:1 crack", "put", -1, 60_000),
            ("3:2:1 crack", "swap", 0, 20_000),
        ]
        rows = [
            {
                "trade_id": f"{name} {kind}",
                "option_type": kind,
                "strike": round(price[legs[name][0]] @ np.array(legs[name][1]) + distance, 2),
                "quantity": quantity,
                "underlyings": legs[name][0],
                "weights": legs[name][1],
            }
            for name, kind, distance, quantity in deals
            if set(legs[name][0]) <= set(self.names)
        ]
        return pd.DataFrame(rows).assign(period=f"{first}:{first + months - 1}", payment_lag=5)


def daily_pnl(history: History) -> None:
    days = history.days[(history.days >= "2020-01-31") & (history.days <= "2020-05-31")]
    book, markets = history.book(days[1], months=8), [history.market(day) for day in days]
    found = pd.concat([book.sbsm.pnl(*pair) for pair in itertools.pairwise(markets)], keys=days[1:])
    assert (found["status"] == "ok").all(), found["message"].dropna().unique()
    first, last = (book.sbsm.value(market)["value"] for market in (markets[0], markets[-1]))
    by_trade, by_day = (found[["pnl", "cash", "unexplained"]].groupby(level=level).sum() for level in (1, 0))
    calm = by_day["pnl"].abs().nsmallest(len(by_day) - WILD_DAYS).index

    def unexplained(rows: pd.DataFrame) -> str:
        return f"{rows['unexplained'].abs().sum() / rows['pnl'].abs().sum():.2%}"

    pnl, cash = found["pnl"].sum(), found["cash"].sum()
    print(f"{len(book)} trades, {len(by_day)} days: P&L {pnl:,.0f}, cash {cash:,.0f}")
    gap = by_trade["pnl"] - (by_trade["cash"] + last - first)
    print(f"  largest gap of a trade's P&L from cash + last value - first value: {gap.abs().max():.1e}")
    print(f"  largest gap of the parts from P&L: {(found[PARTS].sum(axis=1) - found['pnl']).abs().max():.1e}")
    print(
        f"  unexplained over absolute P&L, outside the {WILD_DAYS} days of the book's largest P&L (aim: 5%):"
    )
    print(f"    trade by trade {unexplained(found.loc[calm])}, for the book {unexplained(by_day.loc[calm])}")
    print(f"  on all days: trade by trade {unexplained(found)}, for the book {unexplained(by_day)}")


def back_test(history: History) -> None:
    """Each day a book is struck and its VaR taken, and the next day's full P&L is held against that."""
    places, rows = np.flatnonzero(history.days.year.isin([2021, 2022])), []
    with tempfile.TemporaryDirectory() as folder:
        history.save(Path(folder))
        for first in places:
            days = history.days[first - 1 : first + 1]
            book, markets = history.book(days[0], months=6), [history.market(day) for day in days]
            scenarios = historical_scenarios(folder, days[0], HISTORY_DAYS)
            var = book.sbsm.var(markets[0], scenarios, confidence=CONFIDENCE)["var"].item()
            rows.append((days[1], var, book.sbsm.pnl(*markets)["pnl"].sum(skipna=False)))
    found = pd.DataFrame(rows, columns=["day", "var", "pnl"])
    assert found.notna().all(axis=None)
    beyond = found[-found["pnl"] > found["var"]]
    chance = binomtest(len(beyond), len(found), 1 - CONFIDENCE).pvalue
    print(f"VaR at {CONFIDENCE:.0%} from {HISTORY_DAYS} days, on {len(found)} days of 2021 and 2022:")
    print(
        f"  {len(beyond)} exceedances against {(1 - CONFIDENCE) * len(found):.1f} expected (p = {chance:.2g})"
    )
    print(beyond.round({"var": 0, "pnl": 0}).to_string(index=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=["pnl", "var"], default=["pnl", "var"])
    arguments = parser.parse_args()
    for known in "some contracts have no move", "prices plus shifts":  # the last at each roll; April 2020
        warnings.filterwarnings("ignore", f"history: {known}", InputWarning)
    if "pnl" in arguments.only:
        daily_pnl(History(arguments.folder, ["WTI", "BRENT", "RBOB", "ULSD"]))
    if "var" in arguments.only:
        # The source has no RBOB or ULSD contracts for 2023, which a strip of late 2022 would need.
        back_test(History(arguments.folder, ["WTI", "BRENT"]))


if __name__ == "__main__":
    main()
