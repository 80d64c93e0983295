"""What smiles cost: whole warm calls on one core, against the same trades with `smile=False`.

    python -m benchmarks.smile_cost [--trades 1000]

The market is synthetic: commodity futures and equities, each with a smile at every expiry. Every trade has
its own weights and one strike, from 1.5 deviations below the forward to 1.5 above. The first call fits the
smiles, and is not timed.
"""

import argparse
import datetime as dt
import os

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sbsm_frame import Market

from .speed import best_time

TODAY = dt.date(2027, 1, 4)
MONTHS = (3, 6, 12, 24)
OILS, NAMES = ["WTI", "BRENT", "ULSD"], [f"EQ{number}" for number in range(20)]
# Underlyings, weights, whether the last month is averaged, and the yearly deviation of the sum over 100.
FAMILIES = {
    "vanilla": (OILS[:1], [1.0], False, 0.3),
    "spread": (OILS[:2], [1.0, -1.0], False, 0.1),
    "crack": (OILS, [-1.0, 1 / 3, 2 / 3], False, 0.08),
    "5 names": (NAMES[:5], [0.2] * 5, False, 0.22),
    "20 names": (NAMES, [0.05] * 20, False, 0.2),
    "average of 21": (OILS[:1], [1.0], True, 0.3),
    "averaged spread": (OILS[:2], [1.0, -1.0], True, 0.1),
}


def month_end(months: int) -> pd.Timestamp:
    return pd.Timestamp(TODAY) + pd.offsets.BMonthEnd(months)


def make_market(rng: np.random.Generator) -> Market:
    z, quotes = np.linspace(-1.65, 1.65, 9), []
    for name in OILS + NAMES:
        vol, skew = (
            (rng.uniform(0.28, 0.34), rng.uniform(-0.07, -0.02))
            if name in OILS
            else (rng.uniform(0.2, 0.4), rng.uniform(-0.18, -0.1))
        )
        smile = vol * (1 + skew * z + rng.uniform(0.05, 0.09) * (np.hypot(1, z) - 1))
        for months in MONTHS:
            columns = {"moneyness": np.exp(vol * (months / 12) ** 0.5 * z), "vol": smile}
            quotes.append(pd.DataFrame({"underlying": name, "expiry": month_end(months), **columns}))
    pairs = [
        (a, b, rho) for names, rho in ((OILS, 0.95), (NAMES, 0.45)) for a in names for b in names if a < b
    ]
    futures = [(name, month_end(months), 100.0) for name in OILS for months in MONTHS]
    return Market(
        TODAY,
        underlyings=pd.DataFrame(
            {"underlying": OILS + NAMES, "currency": "USD", "spot": [np.nan] * 3 + [100.0] * 20}
        ),
        futures=pd.DataFrame(
            [(name, f"{name}{day:%y%m}", day, price) for name, day, price in futures],
            columns=["underlying", "contract", "last_trade_date", "price"],
        ),
        rates=pd.DataFrame({"currency": ["USD"], "rate": 0.0}),
        vols=pd.concat(quotes, ignore_index=True),
        correlations=pd.DataFrame(pairs, columns=["underlying_a", "underlying_b", "correlation"]),
    )


def make_book(family: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    names, weights, averaged, deviation = FAMILIES[family]
    rows = []
    for months in rng.choice(MONTHS, count).tolist():
        own, end = weights * rng.uniform(0.97, 1.03, len(weights)), month_end(months)
        strike = 100 * (own.sum() + rng.uniform(-1.5, 1.5) * deviation * (months / 12) ** 0.5)
        average = (
            {"average_start": end.replace(day=1), "average_end": end, "average_frequency": "daily"}
            if averaged
            else {}
        )
        rows.append(
            {"underlyings": names, "weights": own.tolist(), "strike": strike, "expiry": end, **average}
        )
    return pd.DataFrame(rows).assign(option_type="call")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trades", type=int, default=1000, help="of each family")
    count, rng = parser.parse_args().trades, np.random.default_rng(2018)
    os.environ["SBSM_THREADS"] = "1"
    threadpool_limits(1)
    market, ratios = make_market(rng), []
    print(
        "| family | flat, µs | smile, µs | times | median nodes, flat | smile | ok, % |\n" + "|---" * 7 + "|"
    )
    for family in FAMILIES:
        book = make_book(family, count, rng)
        book.sbsm.value(market, tol=1e-2)
        flat, plain = best_time(lambda book=book: book.sbsm.value(market, smile=False), 3)
        smile, values = best_time(lambda book=book: book.sbsm.value(market), 1)
        ratios.append(smile / flat)
        cells = [
            1e6 * flat / count,
            1e6 * smile / count,
            ratios[-1],
            plain["node_count"].median(),
            values["node_count"].median(),
        ]
        print(
            f"| {family} |",
            *(f"{cell:,.0f} |" for cell in cells),
            f"{100 * (values['status'] == 'ok').mean():.1f} |",
            flush=True,
        )
    print(f"| geometric mean | | | {np.exp(np.log(ratios).mean()):.1f} | | | |")


if __name__ == "__main__":
    main()
