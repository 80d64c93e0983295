"""Time `sbsm price` on the demo book against pricing the same book in memory. Linux only.

    python benchmarks/pipeline.py [--trades 1000000] [--repeats 3] [--days 250]
                                  [--only layouts cores scale risk var one_offs]

A command is timed whole, from starting Python to its exit, with compiled kernels already on disk. The
in-memory time is a warm `df.sbsm.value(market)` on Arrow-typed columns. Each time is the best of the repeats.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sbsm_frame import demo_market, demo_trades, run
from sbsm_frame.pipeline.demo.book import DEFAULT_TRADES
from sbsm_frame.pipeline.demo.folder import write_demo
from sbsm_frame.pipeline.demo.market import VALUATION_DATE

SECTIONS = ("layouts", "cores", "scale", "risk", "var", "one_offs")
COSTLY = [
    "basket",
    "index_basket",
    "long_short_basket",
    "average_basket",
    "average_spread",
    "crack_spread",
    "floating_strike",
]

# A child inherits its parent's peak memory, so a small process starts the command and reports on it.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
sys.exit(code > 1)
"""


class Bench:
    def __init__(self, folder: Path, count: int, repeats: int, days: int) -> None:
        self.folder, self.count, self.repeats, self.days = folder, count, repeats, days
        self.trades, self.market = demo_trades(count), demo_market()
        write_demo(folder, count, marked_every=1)
        pq.write_table(pq.read_table(folder / "trades")[:1], folder / "one.parquet")

    def best(self, call: Callable) -> float:
        return min(timeit.repeat(call, number=1, repeat=self.repeats))

    def in_memory(self, call: Callable) -> float:
        call(self.trades.head(2000).sbsm)
        return self.best(lambda: call(self.trades.sbsm))

    def command(self, trades: Path, *more: str, cores: int | None = None) -> tuple[float, float]:
        """Seconds, and peak resident memory in GB."""
        words = [
            sys.executable,
            "-c",
            LAUNCHER,
            sys.executable,
            "-m",
            "sbsm_frame",
            "price",
            str(trades),
            *more,
        ]
        words += ["--market", str(self.folder / "market"), "--date", VALUATION_DATE]
        words += ["--out", str(self.folder / "out"), "--overwrite"]
        if cores:
            words = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores])), *words]
        runs = np.array([subprocess.check_output(words).split() for _ in range(self.repeats)], float)
        return runs[:, 0].min(), runs[:, 1].max() / 1e9

    def layouts(self) -> None:
        memory = self.in_memory(lambda book: book.value(self.market))
        report(f"in memory, {1e6 * memory / self.count:.1f} µs a trade", memory)
        plain = pd.read_parquet(self.folder / "trades")
        report(
            "in memory, columns as pd.read_parquet gives them",
            self.best(lambda: plain.sbsm.value(self.market)),
        )
        out, market = self.folder / "out", self.folder / "market"
        warm = self.best(lambda: run(self.folder / "trades", out, market, VALUATION_DATE, overwrite=True))
        report("sbsm_frame.run, in a warm process", warm, None, f"{warm / memory:.2f} x in memory")
        book = pq.read_table(self.folder / "trades")
        report("sbsm price, one trade (start-up)", *self.command(self.folder / "one.parquet"))
        is_costly = pc.is_in(book["product"], pc.cast(COSTLY, "string")).to_numpy()
        orders = {
            "one row group": np.arange(self.count),
            "shuffled": np.random.default_rng(0).permutation(self.count),
            "costly trades last": np.argsort(is_costly, kind="stable"),
        }
        files = {"as the demo writes it": self.folder / "trades"}
        for name, order in orders.items():
            files[name] = self.folder / f"{name}.parquet"
            pq.write_table(book.take(order), files[name], self.count if name == "one row group" else 100_000)
        for name, file in files.items():
            seconds, gigabytes = self.command(file)
            report(f"sbsm price, {name}", seconds, gigabytes, f"{seconds / memory:.2f} x in memory", "<= 1.5")

    def cores(self) -> None:
        one, two = (self.command(self.folder / "trades", cores=cores) for cores in (1, 2))
        report("sbsm price, one core", *one)
        report("sbsm price, two cores", *two, f"{one[0] / two[0]:.2f} x as fast", ">= 1.7")
        start = [self.command(self.folder / "one.parquet", cores=cores)[0] for cores in (1, 2)]
        net = (one[0] - start[0]) / (two[0] - start[1])
        report("the same, less start-up", two[0] - start[1], None, f"{net:.2f} x as fast")

    def scale(self) -> None:
        write_demo(self.folder / "large", 10 * self.count)
        small, large = (self.command(folder / "trades") for folder in (self.folder, self.folder / "large"))
        ratio = f"{large[0] / small[0]:.1f} x as long"
        report(f"sbsm price, {self.count:,} trades", *small)
        report(f"sbsm price, {10 * self.count:,} trades", *large, ratio, "<= 11, under 2 GB")

    def risk(self) -> None:
        for book in self.trades.head(DEFAULT_TRADES), self.trades:
            book.head(2000).sbsm.risk(self.market)
            prices, risk = (
                self.best(partial(call, self.market)) for call in (book.sbsm.value, book.sbsm.risk)
            )
            ratio = f"{risk / prices:.2f} x prices"
            report(f"in memory, all risk measures of {len(book):,} trades", risk, None, ratio, "<= 5")
        report("sbsm price --risk", *self.command(self.folder / "trades", "--risk"))

    def var(self) -> None:
        """On the default demo book. Every price, vol and rate moves in every scenario."""
        book = pq.read_table(self.folder / "trades")[:DEFAULT_TRADES]
        pq.write_table(book, file := self.folder / "default.parquet")
        plain, (seconds, gigabytes) = self.command(file), self.command(file, "--var", str(self.days))
        report(f"sbsm price, {len(book):,} trades", *plain)
        each = f"{(seconds - plain[0]) / self.days:.2f} s a scenario"
        report(f"the same with --var {self.days}", seconds, gigabytes, each, "under 1 GB")

    def one_offs(self) -> None:
        """The demo book with no two trades on one structure, which shows how much of a run is fixed cost."""
        book = pq.read_table(self.folder / "trades")
        weights = book["weights"].combine_chunks().fill_null([1.0])
        sizes = np.random.default_rng(0).uniform(0.999, 1.001, self.count)
        scaled = weights.flatten().to_numpy() * sizes[weights.value_parent_indices()]
        weights = pa.ListArray.from_arrays(weights.offsets, scaled)
        book = book.set_column(book.column_names.index("weights"), "weights", weights)
        pq.write_table(book, file := self.folder / "one-offs.parquet", 100_000)
        frame = book.to_pandas(types_mapper=pd.ArrowDtype)
        memory = self.best(lambda: frame.sbsm.value(self.market))
        report("one-offs, in memory", memory)
        one, two = (self.command(file, cores=cores) for cores in (1, 2))
        report("one-offs, sbsm price", *two, f"{two[0] / memory:.2f} x in memory")
        report("one-offs, sbsm price on one core", *one, f"{one[0] / two[0]:.2f} x as long")
        head = frame.head(DEFAULT_TRADES).sbsm
        prices, risk = (self.best(partial(call, self.market)) for call in (head.value, head.risk))
        report(
            f"one-offs, all risk measures of {DEFAULT_TRADES:,}", risk, None, f"{risk / prices:.2f} x prices"
        )


def report(
    case: str, seconds: float, gigabytes: float | None = None, ratio: str = "", target: str = ""
) -> None:
    peak = "" if gigabytes is None else f"{gigabytes:.2f}"
    print(f"| {case} | {seconds:.2f} | {peak} | {ratio} | {target} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trades", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--days", type=int, default=250, help="scenarios for value at risk")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    arguments = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.trades, arguments.repeats, arguments.days)
        print(f"{arguments.trades:,} trades, {len(os.sched_getaffinity(0))} cores\n")
        print("| case | seconds | peak GB | ratio | target |\n|---|---|---|---|---|")
        for section in arguments.only:
            getattr(bench, section)()


if __name__ == "__main__":
    main()
