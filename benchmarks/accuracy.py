"""Price fresh random contracts at the default tolerance and compare with the independent integrator.

    python -m benchmarks.accuracy [--per-family 100] [--seed 2] [--cache references.npz]
                                  [--families spread crack] [--against-itself] [--quick]

Each contract has five strikes: four within 2.5 standard deviations of the forward, and one out to 5 on
either side. A price is within tolerance if it is `ok` and off by at most the tolerance plus four standard
errors of the reference. None of these contracts was used to fit the error estimate.

`--against-itself` takes our own prices at a hundredth of the tolerance as the reference. That is not
independent, but it is quick enough to look for rare failures of the error estimate.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from sbsm_frame import engine
from sbsm_frame.engine.types import BINARY_CALL, CALL, Method

from .batches import options_of, structures_of
from .contracts import ALL_FAMILIES, Array, Trade, as_frame, lognormal_sum, scale_of, strikes
from .reference import integrate

TOL = 1e-6


def sample(family: str, count: int, seed: int) -> tuple[list[Trade], list[Array]]:
    rng = np.random.default_rng([seed, list(ALL_FAMILIES).index(family)])
    trades = [ALL_FAMILIES[family](rng) for _ in range(count)]
    return trades, [strikes(trade, np.r_[rng.uniform(-2.5, 2.5, 4), rng.uniform(-5, 5)]) for trade in trades]


def references(trades: list[Trade], ladders: list[Array], most_points: int = 1 << 19) -> Array:
    """Rows of calls, binaries, their two standard errors and the scale, all undiscounted."""
    found = []
    for trade, ladder in zip(trades, ladders, strict=True):
        amount, covariance = lognormal_sum(trade)
        scale = scale_of(trade)
        # The integrator sends points to each smile's tails, which multiplies their cost.
        points = most_points // (32 if "smiles" in trade and len(amount) > 30 else 1)
        reference = integrate(amount, covariance, ladder, 1e-7 * scale / np.abs(amount).sum(), points)
        found.append([*reference, np.full(len(ladder), scale)])
    return np.concatenate(found, axis=1)


def values(trades: list[Trade], ladders: list[Array], kind: str, tol: float) -> pd.DataFrame:
    """Undiscounted. Flat contracts go through the accessor, and those with smiles straight to the engine."""
    if "smiles" not in trades[0]:
        frame = as_frame(trades, ladders)
        found, growth = (
            frame.assign(option_type=kind).sbsm.value(tol=tol),
            np.exp(frame["rate"] * frame["expiry"]),
        )
        return found.assign(price=found["price"] * growth, error=found["error"] * growth)
    structures = structures_of(trades)
    options = options_of(
        structures, ladders, CALL if kind == "call" else BINARY_CALL, tol, list(map(scale_of, trades))
    )
    prices = engine.price(structures, options, Method(tol))
    status = np.where(prices.error <= options.tolerance, "ok", "inexact")
    return pd.DataFrame(
        {"price": prices.price, "error": prices.error, "node_count": prices.node_count, "status": status}
    )


def own_references(trades: list[Trade], ladders: list[Array]) -> Array:
    """As `references`, with our estimated error standing for four standard errors."""
    found = [values(trades, ladders, kind, TOL / 100) for kind in ("call", "binary_call")]
    scale = np.repeat(list(map(scale_of, trades)), len(ladders[0]))
    return np.array([*(one["price"] for one in found), *(one["error"] / 4 for one in found), scale])


def compare(trades: list[Trade], ladders: list[Array], reference: Array) -> pd.DataFrame:
    """Per price, in units of its tolerance: the error beyond the reference's own, and our estimate."""
    calls, binaries, call_error, binary_error, scale = reference
    results = []
    for kind, truth, noise, tolerance in [
        ("call", calls, call_error, TOL * scale),
        ("binary_call", binaries, binary_error, 10 * TOL),
    ]:
        found = values(trades, ladders, kind, TOL)
        missed = (np.abs(found["price"] - truth) - 4 * noise).clip(lower=0) / tolerance
        results.append(
            found.assign(
                kind=kind, missed=missed, estimate=found["error"] / tolerance, noise=noise / tolerance
            )
        )
    return pd.concat(results, ignore_index=True)


def summary(name: str, results: pd.DataFrame) -> str:
    ok = results["status"] == "ok"
    good = ok & (results["missed"] <= 1)
    shares = [f"{100 * good[results['kind'] == kind].mean():.2f}" for kind in ("call", "binary_call")]
    cells = [name, f"{len(results):,}", *shares, str((~ok).sum()), f"{results['missed'][ok].max():.2f}"]
    cells += [
        f"{100 * (results['missed'] <= results['estimate']).mean():.1f}",
        f"{results['node_count'].median():,.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--per-family", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--cache", type=Path, help="keeps the references, which take most of the time")
    parser.add_argument("--families", nargs="+", choices=list(ALL_FAMILIES), default=list(ALL_FAMILIES))
    parser.add_argument("--against-itself", action="store_true")
    parser.add_argument(
        "--quick", action="store_true", help="five contracts a family, and rougher references"
    )
    arguments = parser.parse_args()
    if arguments.quick:
        arguments.per_family = 5
    known = dict(np.load(arguments.cache)) if arguments.cache and arguments.cache.exists() else {}
    print("| family | prices | calls within, % | binaries within, % | inexact | worst ok ", end="")
    print("| within `error`, % | median nodes |\n" + "|---" * 8 + "|")
    everything = []
    for family in arguments.families:
        trades, ladders = sample(family, arguments.per_family, arguments.seed)
        key = (
            f"{family}-{arguments.per_family}-{arguments.seed}"
            + "-own" * arguments.against_itself
            + "-quick" * arguments.quick
        )
        if key not in known:
            known[key] = (
                own_references(trades, ladders)
                if arguments.against_itself
                else references(trades, ladders, 1 << (16 if arguments.quick else 19))
            )
            if arguments.cache:
                np.savez(arguments.cache, **known)
        everything.append(compare(trades, ladders, known[key]))
        print(summary(family, everything[-1]), flush=True)
    results = pd.concat(everything)
    print(summary("**all**", results))
    beyond = [int((results["missed"][results["status"] == "ok"] > times).sum()) for times in (1, 3)]
    print("\n{} `ok` prices are beyond the tolerance, and {} beyond three times it.".format(*beyond))
    sharp = (results["noise"] < 0.101).mean()
    print(f"The reference's standard error is at most a tenth of the tolerance for {sharp:.1%} of prices.")


if __name__ == "__main__":
    main()
