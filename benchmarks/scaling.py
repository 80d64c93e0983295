"""How time scales with names, fixings and cores; start-up; and the kernel against the machine's own rates.

    python -m benchmarks.scaling [--only names fixings calls cores start rates]

Each time is the best of a few repeats, on one core unless it says otherwise.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pandas as pd
from scipy.special import ndtr

from sbsm_frame import demo_market, demo_trades
from sbsm_frame.engine.runtime import special
from sbsm_frame.engine.runtime.simd import LANES, load, store
from sbsm_frame.engine.runtime.structs import Struct, opener
from sbsm_frame.engine.types import Floats

from .contracts import as_frame
from .speed import LADDER, best_time, make_book

FIRST_PRICE = """
import pandas as pd, sbsm_frame
row = dict(option_type="call", strike=2, expiry=1, rate=0, weights=[1, -1], spots=[100, 96], vols=[0.2, 0.1])
pd.DataFrame([row]).assign(correlation=0.5).sbsm.price()
"""


def report(case: str, figure: str, target: str = "") -> None:
    print(f"| {case} | {figure} | {target} |", flush=True)


def each(frame: pd.DataFrame, *arguments: object, **settings: object) -> float:
    """Microseconds a trade."""
    return 1e6 * best_time(lambda: frame.sbsm.price(*arguments, **settings), 5)[0] / len(frame)


def names() -> None:
    market, rng, count = demo_market(), np.random.default_rng(0), 20_000
    today = np.datetime64(market.valuation_date)
    start, units = today + rng.integers(7, 500, count), rng.uniform(0.9, 1.1, count)
    monthly = {"average_start": start, "average_frequency": "daily", "expiry": start + 30, "weights": units}
    cases = {
        "spreads on futures": (
            {"expiry": start, "weights": [[unit, -1.0] for unit in units], "strike": 4.0},
            {"underlyings": [["BRENT", "WTI"]] * count},
            {"forwards": [[70.5, 66.0]] * count, "vols": [[0.31, 0.33]] * count, "correlation": 0.9},
        ),
        "daily averages on a forward curve": (
            monthly | {"strike": 9500.0},
            {"underlyings": "COPPER"},
            {"spots": 9400.0, "vols": 0.22},
        ),
        "daily averages across a futures roll": (
            monthly | {"strike": 65.0},
            {"underlyings": "WTI"},
            {"spots": 66.0, "vols": 0.33, "dividend_yields": 0.07},
        ),
    }
    for case, (terms, by_name, quotes) in cases.items():
        named = each(pd.DataFrame(terms | by_name).assign(option_type="call"), market, smile=False)
        inline = each(pd.DataFrame(terms | quotes).assign(option_type="call", rate=0.04), market)
        report(
            f"one-off {case}, by name and inline",
            f"{named:.1f} and {inline:.1f} µs: {named / inline:.2f}x",
            "≤ 2x",
        )


def fixings() -> None:
    vols = np.random.default_rng(0).uniform(0.15, 0.5, 300)
    terms = {
        "option_type": "call",
        "strike": 102.0,
        "expiry": 1.0,
        "rate": 0.04,
        "spots": 100.0,
        "vols": vols,
    }
    few, many = (
        each(pd.DataFrame(terms | {"fixing_dates": [np.arange(1, count + 1) / count] * len(vols)}))
        for count in (250, 2500)
    )
    report(
        "an average of 2,500 fixings and of 250", f"{many:.0f} and {few:.0f} µs: {many / few:.1f}x", "≤ 10x"
    )


def calls() -> None:
    row = {"option_type": "call", "strike": 2.0, "expiry": 1.0, "rate": 0.03, "weights": [1, -1]}
    row |= {"spots": [100, 96], "vols": [0.2, 0.1], "correlation": 0.5}
    build, price = (
        1e3 * best_time(call, 500)[0]
        for call in (lambda: pd.DataFrame([row]), pd.DataFrame([row]).sbsm.price)
    )
    report("`price()` of one row", f"{price:.2f} ms: {price / build:.1f}x building its frame", "< 1.5 ms")
    book, market, moves = demo_trades(100_000).sbsm, demo_market(), np.linspace(-0.05, 0.04, 9).tolist()
    whole = best_time(lambda: book.value(market), 5)[0]
    for case, shock in ("every price", lambda move: move), ("WTI", lambda move: {"WTI": move}):
        many = {move: market.shocked(prices=shock(move + 0.005)) for move in moves}
        one, nine = (
            best_time(lambda some=some: book.scenarios(market, some), 3)[0]
            for some in ({0: many[-0.05]}, many)
        )
        ratio = (nine - one) / 8 / whole
        report(
            f"a further scenario on {case}, demo book", f"{ratio:.2f}x a valuation of {whole:.2f} s", "≤ 0.3x"
        )


def cores() -> None:
    books = {
        "a million demo trades": (demo_trades(1_000_000), demo_market()),
        "4,000 one-off baskets": (as_frame(*make_book("basket", 1)), None),
    }
    for case, (frame, market) in books.items():
        one = each(frame, market)
        os.environ["SBSM_THREADS"] = "2"
        report(f"`price()` on two cores against one, {case}", f"{one / each(frame, market):.2f}x", "≥ 1.7x")
        os.environ["SBSM_THREADS"] = "1"

    def spin(_: int = 0) -> None:
        buffers = _Buffers(given=np.linspace(-4, 4, 2048), found=np.empty(2048))
        _repeat(buffers.address, 2048, 50_000, True)

    with ThreadPoolExecutor(2) as pool:
        alone, both = best_time(spin, 5)[0], best_time(lambda: list(pool.map(spin, range(2))), 5)[0]
    report("the machine itself, on a bare loop of vector arithmetic", f"{2 * alone / both:.2f}x")


def start() -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}

        def run(*words: str) -> None:
            subprocess.run([sys.executable, *words], env=environment, check=True, capture_output=True)

        report(
            "first-ever `sbsm demo`, compiling",
            f"{best_time(lambda: run('-m', 'sbsm_frame', 'demo', cache + '/demo'), 1)[0]:.0f} s",
        )
        report(
            "then, starting Python to a first price",
            f"{best_time(lambda: run('-c', FIRST_PRICE), 4)[0]:.2f} s",
            "< 2 s",
        )


class _Buffers(Struct):
    given: Floats
    found: Floats


_open_buffers = opener(_Buffers)


@numba.njit(nogil=True)
def _repeat(address: int, count: int, repeats: int, normal: bool) -> None:
    buffers = _open_buffers(address)
    for _ in range(repeats):
        for first in range(0, count, LANES):
            x = load(buffers.given, first)
            store(buffers.found, first, special.density(x) * special.mills(x) if normal else special.exp(x))


def rates() -> None:
    x = np.linspace(-4, 4, 2048)
    buffers = _Buffers(given=x, found=np.empty_like(x))
    exp, normal = (
        1e9
        * best_time(lambda which=which: _repeat(buffers.address, len(x), 2000, which), 4)[0]
        / (2000 * len(x))
        for which in (False, True)
    )
    theirs = [1e9 * best_time(lambda f=f: f(x, out=buffers.found), 200)[0] / len(x) for f in (np.exp, ndtr)]
    report("exp: ours, and NumPy's", f"{exp:.2f} and {theirs[0]:.2f} ns")
    report("normal distribution: ours, and SciPy's", f"{normal:.2f} and {theirs[1]:.2f} ns")
    frame = as_frame(*make_book("crack", LADDER))
    per_node = 1e3 * each(frame) / frame.sbsm.value()["node_count"].mean()
    # Three legs and the strike: four values of the distribution function, whose exps the root shares.
    report(
        "a node of a crack ladder, in the whole call",
        f"{per_node:.1f} ns: {per_node / (4 * normal):.1f}x its four normal values",
    )


def main() -> None:
    sections = {section.__name__: section for section in (names, fixings, calls, cores, start, rates)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=list(sections), default=list(sections))
    os.environ["SBSM_THREADS"] = "1"
    print("| case | measured | target |\n|---|---|---|")
    for name in parser.parse_args().only:
        sections[name]()


if __name__ == "__main__":
    main()
