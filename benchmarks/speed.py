"""Time `df.sbsm.price()` against QuantLib and PyFENG on one core, and show each side's error.

    python -m benchmarks.speed [--families spread basket] [--contracts 12] [--chart docs/speed.png] [--quick]
    python -m benchmarks.speed --hard    # the costliest kinds of trade; any release can run this

Our time is the whole warm call on a frame of plain Python lists, over a book large enough to time. The peers
are slow, so they price the first few contracts of the same book, and QuantLib, which takes one strike at a
time, five of each hundred strikes. Errors are the worst over those, as a share of scale, against
`benchmarks.reference`.
"""

import argparse
import contextlib
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import sbsm_frame  # noqa: F401  registers the accessor

from .contracts import FAMILIES, Array, Trade, as_frame, lognormal_sum, strikes
from .reference import integrate

# Structures in the book with one strike each; the book of ladders has the first twentieth of them.
BOOK_SIZES = {
    "spread": 20_000,
    "tight_spread": 20_000,
    "crack": 10_000,
    "basket": 4_000,
    "big_basket": 1_000,
    "long_short": 1_000,
    "asian": 4_000,
    "asian_spread": 2_000,
    "asian_basket": 2_000,
}
LADDER = 100
MONEYNESS = (-1.5, 2.5)  # standard deviations, as in data/cases/edges.jsonl


class Result(NamedTuple):
    microseconds: float  # per option
    error: float


def best_time(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def make_book(family: str, ladder: int) -> tuple[list[Trade], list[Array]]:
    rng, spin = (np.random.default_rng([2018, list(FAMILIES).index(family), stream]) for stream in (0, 1))
    trades = [FAMILIES[family](rng) for _ in range(BOOK_SIZES[family] // (1 if ladder == 1 else 20))]
    rungs = np.linspace(*MONEYNESS, ladder)
    return trades, [strikes(trade, rungs if ladder > 1 else spin.uniform(*MONEYNESS, 1)) for trade in trades]


def compare(family: str, ladder: int, contracts: int) -> dict[str, Result]:
    trades, ladders = make_book(family, ladder)
    frame = as_frame(trades, ladders)
    frame.head(1).sbsm.price()
    seconds, prices = best_time(frame.sbsm.price, 3)
    calls = (prices * np.exp(frame["rate"] * frame["expiry"])).to_numpy().reshape(-1, ladder)
    if not contracts:
        return {"sbsm_frame": Result(1e6 * seconds / len(frame), np.nan)}

    from .peers import PEERS

    checked = np.unique(np.linspace(0, ladder - 1, 5).astype(int))
    sums = [lognormal_sum(trade) for trade in trades[:contracts]]
    truth = np.array([integrate(*sums[i], ladders[i][checked], 2e-8).calls for i in range(len(sums))])
    scale = np.array([np.abs(amount).sum() for amount, _ in sums])[:, None]
    error = np.max(np.abs(calls[: len(sums), checked] - truth) / scale)
    results = {"sbsm_frame": Result(1e6 * seconds / len(frame), error)}
    for name, prepare in PEERS.items():
        asked = checked if name == "QuantLib" else np.arange(ladder)
        times, errors = [], []
        for i in range(len(sums)):
            with contextlib.suppress(RuntimeError, ValueError, MemoryError):  # a refusal is left out
                pricer = prepare(trades[i], ladders[i][asked])
                seconds, found = best_time(pricer, 1)
                if seconds < 0.05:
                    seconds = best_time(pricer, 3)[0]
                times.append(1e6 * seconds / len(asked))
                errors.append(np.max(np.abs(found[np.isin(asked, checked)] - truth[i]) / scale[i]))
        if len(times) < len(sums):
            print(f"{name} refused {len(sums) - len(times)} of {len(sums)} {family} contracts")
        if times:
            results[name] = Result(float(np.mean(times)), max(errors))
    return results


def time_hard_books(count: int) -> None:
    rng = np.random.default_rng(2018)

    def average(fixings: int) -> Trade:
        years, deviation = rng.choice([1.0, 2.0, 3.0]), rng.uniform(1.0, 1.5)
        dates = (np.arange(1, fixings + 1) * years / fixings).tolist()
        return FAMILIES["asian"](rng) | {
            "expiry": years,
            "vols": [deviation / years**0.5],
            "fixing_dates": dates,
        }

    books = {
        f"{n} fixings, vol x sqrt(time) 1 to 1.5": [average(n) for _ in range(count)] for n in (12, 52, 250)
    }
    books["long and short, 2 to 4 years"] = [
        FAMILIES["long_short"](rng) | {"expiry": rng.uniform(2, 4)} for _ in range(count)
    ]
    print(f"| book | µs per option, 1 strike | {LADDER} strikes |\n|---|---|---|")
    for name, trades in books.items():
        single = as_frame(trades, [strikes(trade, rng.uniform(*MONEYNESS, 1)) for trade in trades])
        few = trades[: count // 5]
        ladders = as_frame(few, [strikes(trade, np.linspace(*MONEYNESS, LADDER)) for trade in few])
        cells = [
            f"{1e6 * best_time(frame.sbsm.price, 2)[0] / len(frame):,.1f}" for frame in (single, ladders)
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def speed_up(results: dict[str, Result]) -> float:
    peers = [result.microseconds for name, result in results.items() if name != "sbsm_frame"]
    return min(peers, default=np.nan) / results["sbsm_frame"].microseconds


def draw(tables: dict[int, dict[str, dict[str, Result]]], path: str) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(
        1, len(tables), figsize=(10, 4), sharey=True, sharex=True, layout="constrained"
    )
    for axes, (ladder, table) in zip(panels, tables.items(), strict=True):
        for name, marker in [("sbsm_frame", "o"), ("PyFENG", "s"), ("QuantLib", "^")]:
            times = [results[name].microseconds if name in results else np.nan for results in table.values()]
            axes.plot(times, list(table), marker, label=name)
        axes.set(
            xscale="log", xlabel="µs per option", title=f"{ladder} strike{'s' * (ladder > 1)} per structure"
        )
        axes.grid(alpha=0.3)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--families", nargs="+", choices=list(BOOK_SIZES), default=list(BOOK_SIZES))
    parser.add_argument("--contracts", type=int, default=12, help="for the peers; 0 leaves them out")
    parser.add_argument("--chart", help="where to save a chart")
    parser.add_argument("--quick", action="store_true", help="two contracts for the peers")
    parser.add_argument("--hard", action="store_true")
    arguments = parser.parse_args()
    os.environ["SBSM_THREADS"] = "1"
    threadpool_limits(1)
    if arguments.hard:
        return time_hard_books(100)
    tables: dict[int, dict[str, dict[str, Result]]] = {1: {}, LADDER: {}}
    for ladder, table in tables.items():
        print(f"\n{ladder} per structure: µs per option (worst error)\n")
        print("| family | sbsm_frame | QuantLib | PyFENG | times the faster peer |\n|---|---|---|---|---|")
        for family in arguments.families:
            table[family] = results = compare(family, ladder, 2 if arguments.quick else arguments.contracts)
            cells = [
                "{:,.{}f} ({:.0e})".format(found.microseconds, int(found.microseconds < 100), found.error)
                if found
                else ""
                for found in map(results.get, ("sbsm_frame", "QuantLib", "PyFENG"))
            ]
            print(f"| {family} | {' | '.join(cells)} | {speed_up(results):,.0f} |", flush=True)
        mean = np.exp(np.mean(np.log([speed_up(results) for results in table.values()])))
        print(f"| geometric mean | | | | {mean:,.0f} |")
    if arguments.chart:
        draw(tables, arguments.chart)


if __name__ == "__main__":
    main()
