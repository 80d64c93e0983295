"""The closed-form approximations that a user would pick for speed, against us at the same accuracy.

    python -m benchmarks.approximations [--contracts 200]

Each prices the first contracts of a book of `benchmarks.speed`, with one strike each. Its error is the worst,
as a share of scale, against our own prices at `tol=1e-8`. It is timed with its objects built for each
contract, and again on objects built beforehand. Our time is the whole warm `df.sbsm.price()` on the whole
book, at the loosest `tol` whose worst error on the same contracts is no greater.
"""

import argparse
import os
from collections.abc import Callable

import numpy as np
import pyfeng
import QuantLib as ql
from threadpoolctl import threadpool_limits

from .contracts import Trade, as_frame, observations, scale_of
from .peers import TODAY, as_basket, black_process
from .speed import best_time, make_book

Pricer = Callable[[], float]  # of an undiscounted call
TOLS = 10.0 ** -np.arange(2, 8.1, 0.5)


def _repriced(option: ql.Instrument) -> Pricer:
    def price() -> float:
        option.recalculate()
        return option.NPV()

    return price


def _spread_by(engine: Callable) -> Callable[[Trade, float], Pricer]:
    def build(trade: Trade, strike: float) -> Pricer:
        _, forwards, vols, correlation = as_basket(trade)
        payoff = ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, strike))
        option = ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + 365))
        option.setPricingEngine(engine(*map(black_process, forwards, vols), correlation[0, 1]))
        return _repriced(option)

    return build


def deng_li_zhou(trade: Trade, strike: float) -> Pricer:
    signs, forwards, vols, correlation = as_basket(trade)
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.Array(signs.tolist()))
    option, processes = (
        ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + 365)),
        list(map(black_process, forwards, vols)),
    )
    option.setPricingEngine(ql.DengLiZhouBasketEngine(processes, ql.Matrix(correlation.tolist())))
    return _repriced(option)


def turnbull_wakeman(trade: Trade, strike: float) -> Pricer:
    """Time is stretched so that every fixing falls on a whole day, and the vol and carry shrunk to match."""
    _, time, _ = observations(trade)
    days = np.rint(time / time[-1] * 10 * len(time)).astype(int).tolist()
    pace, carry = time[-1] / (days[-1] / 365), trade["rate"] - trade["dividend_yields"][0]
    process = black_process(trade["spots"][0], trade["vols"][0] * pace**0.5, carry * pace)
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days[-1])
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, [TODAY + day for day in days], payoff, exercise
    )
    option.setPricingEngine(ql.TurnbullWakemanAsianEngine(process))
    return _repriced(option)


def ju(trade: Trade, strike: float) -> Pricer:
    signs, forwards, vols, correlation = as_basket(trade)
    model = pyfeng.BsmBasketJu2002(vols, cor_m=correlation, weight=signs, is_fwd=True)
    return lambda: np.ravel(model.price(strike, forwards, 1.0))[0]


APPROXIMATIONS = [
    ("Kirk", "spread", _spread_by(ql.KirkEngine)),
    ("Bjerksund-Stensland", "spread", _spread_by(ql.BjerksundStenslandSpreadEngine)),
    ("operator splitting", "spread", _spread_by(ql.OperatorSplittingSpreadEngine)),
    ("Deng-Li-Zhou", "spread", deng_li_zhou),
    ("Deng-Li-Zhou", "crack", deng_li_zhou),
    ("Turnbull-Wakeman", "asian", turnbull_wakeman),
    ("Ju (PyFENG)", "basket", ju),
]


def compare(family: str, build: Callable[[Trade, float], Pricer], contracts: int) -> list[str]:
    trades, ladders = make_book(family, 1)
    frame = as_frame(trades, ladders)
    # Kirk's formula and its kin need a strike that is not far below zero.
    chosen = np.flatnonzero(frame["strike"] >= 0)[:contracts]
    some, pairs = frame.iloc[chosen], [(trades[i], ladders[i].item()) for i in chosen]
    growth, scale = np.exp(some["rate"] * some["expiry"]), np.array([scale_of(trade) for trade, _ in pairs])
    truth = some.sbsm.price(tol=1e-8) * growth
    whole, _ = best_time(lambda: [build(*pair)() for pair in pairs], 3)
    pricers = [build(*pair) for pair in pairs]
    alone, calls = best_time(lambda: [pricer() for pricer in pricers], 3)
    errors = np.abs(calls - truth) / scale
    for tol in TOLS:
        if (ours := (np.abs(some.sbsm.price(tol=tol) * growth - truth) / scale).max()) <= errors.max():
            break
    seconds, _ = best_time(lambda: frame.sbsm.price(tol=tol), 3)
    times = [f"{1e6 * each:,.1f}" for each in (whole / len(pairs), alone / len(pairs), seconds / len(frame))]
    return [
        f"{errors.median():.0e}",
        f"{errors.max():.0e}",
        *times[:2],
        f"{tol:.0e}",
        f"{ours:.0e}",
        times[2],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--contracts", type=int, default=200)
    contracts = parser.parse_args().contracts
    os.environ["SBSM_THREADS"] = "1"
    threadpool_limits(1)
    print("| approximation | family | median error | worst | µs | µs, built beforehand ", end="")
    print("| our `tol` | our worst | our µs |\n" + "|---" * 9 + "|")
    for name, family, build in APPROXIMATIONS:
        print(f"| {name} | {family} | {' | '.join(compare(family, build, contracts))} |", flush=True)


if __name__ == "__main__":
    main()
