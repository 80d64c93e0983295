"""The smile fit on real quotes: its miss beside raw SVI's, its time, its smoothness and the engine's nodes.

    python -m benchmarks.smile_fit FOLDER [--vary]

FOLDER holds CSV files with the columns years, forward, strike and vol; other files are passed over.
`--vary` fits again with each tuned constant of the fit moved down and up.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtr

from benchmarks.batches import options_of, structures_of
from benchmarks.contracts import scale_of, strikes
from benchmarks.smile_prices import date, market_of
from sbsm_frame import engine
from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.engine.types import Method
from sbsm_frame.market.smiles import Direction, Points, Smile, black, black_vol, fit
from sbsm_frame.market.smiles.terms import Vanillas

VARIED = {
    "SIDE_TERMS": (2, 4),
    "SPACING": (0.4, 0.8),
    "RIDGE": (5e-5, 5e-4),
    "SPARSE_RIDGE": (1.0, 16.0),
    "BARRIER": (1e-8, 5e-6),
    "WING_D1": (1.5, 2.1),
    "FAR_WEIGHT": (0.0, 0.15),
}
BUMPS = (1e-4, 1e-3, 1e-2)
# Weights, correlation and fixings.
TRADES = {
    "spread": ([1.0, -1.0], 0.9, 1),
    "crack": ([2 / 3, 1 / 3, -1.0], 0.85, 1),
    "basket": ([0.2] * 5, 0.6, 1),
    "average": ([1.0], 0.0, 12),
}
DRAWS = 4


class Quoted(NamedTuple):
    source: str
    points: Points

    @property
    def scored(self) -> Bools:
        """Between 5 and 95 delta."""
        return np.abs(self.points.call_deltas() - 0.5) < 0.45 + 1e-6


def read(folder: Path) -> list[Quoted]:
    smiles = []
    for file in sorted(folder.glob("*.csv")):
        table = pd.read_csv(file)
        if {"years", "forward", "strike", "vol"} <= set(table):
            for years, rows in table.dropna(subset="vol").groupby("years"):
                points = Points.from_quotes(years, rows["vol"], moneyness=rows["strike"] / rows["forward"])
                smiles.append(Quoted(file.stem, points))
    return smiles


def fitted(points: Points, near: fit.Fit | None = None) -> fit.Fit:
    return fit.fit_terms(points.log_moneyness, points.vol * points.years**0.5, near=near)


def in_points(misses: Floats) -> float:
    return 100 * float(np.sqrt(np.mean(misses**2)))


def misses_of(points: Points, terms: fit.Fit) -> Floats:
    return (
        black_vol(Smile(terms.amount, terms.exponent), 1.0, points.years, points.log_moneyness) - points.vol
    )


def own_miss(smile: Quoted, terms: fit.Fit) -> float:
    return in_points(misses_of(smile.points, terms)[smile.scored])


def priced_miss(smile: Quoted) -> float:
    """The miss of vanillas that the package prices. The expiry moves to a whole day, at equal variance."""
    points, days = smile.points, max(round(365 * smile.points.years), 1)
    stretch, strikes = (points.years * 365 / days) ** 0.5, np.exp(points.log_moneyness)
    vols = {"underlying": "A", "expiry": date(days), "strike": strikes, "vol": points.vol * stretch}
    market = market_of(["A"], np.ones(1), pd.DataFrame(vols))
    book = pd.DataFrame({"underlyings": "A", "expiry": date(days), "strike": strikes[smile.scored]})
    book["option_type"] = np.where(book["strike"] < 1, "put", "call")
    found = book.sbsm.implied_vol(book.sbsm.price(market), market).to_numpy()
    return in_points(found / stretch - points.vol[smile.scored])


def wing_miss(smiles: list[Quoted], fits: list[fit.Fit]) -> float:
    """The median miss between 0.5 and 5 delta, of the smiles that are quoted there."""
    misses = []
    for smile, terms in zip(smiles, fits, strict=True):
        wings = ~smile.scored & (np.abs(smile.points.call_deltas() - 0.5) < 0.495)
        if wings.any():
            misses.append(in_points(misses_of(smile.points, terms)[wings]))
    return float(np.median(misses)) if misses else np.nan


def svi_miss(smile: Quoted) -> float:
    """Raw SVI on the scored quotes alone, free of any arbitrage bound, from the best two of 65 starts."""
    points = smile.points
    x = points.log_moneyness[smile.scored] / (points.at_the_money * points.years**0.5)
    vol = points.vol[smile.scored] / points.at_the_money

    def misses(parameters: Floats) -> Floats:
        level, slope, tilt, middle, width = parameters
        variance = level + slope * (tilt * (x - middle) + np.hypot(x - middle, width))
        return np.sqrt(np.maximum(variance, 1e-9)) - vol

    def start(middle: float, width: float) -> Floats:
        columns = np.column_stack([np.ones(len(x)), x - middle, np.hypot(x - middle, width)])
        level, line, slope = np.linalg.lstsq(columns / vol[:, None], vol, rcond=None)[0]
        slope = max(slope, 1e-3)
        return np.array([level, slope, np.clip(line / slope, -0.99, 0.99), middle, width])

    starts = [
        start(middle, width) for middle in np.linspace(-2, 2, 13) for width in (0.05, 0.15, 0.4, 1, 2.5)
    ]
    starts.sort(key=lambda parameters: in_points(misses(parameters)))
    bounds = [-np.inf, 0, -1, -np.inf, 1e-4], [np.inf, np.inf, 1, np.inf, np.inf]
    ends = [least_squares(misses, first, bounds=bounds, max_nfev=100) for first in starts[:2]]
    return points.at_the_money * min(in_points(end.fun) for end in ends)


def slope_gaps(points: Points, terms: fit.Fit, direction: Direction) -> list[float]:
    """Per bump, how far a difference of refits is from the slope: the worse of vanillas and binaries
    within 1.3 deviations, in per cent of the largest slope. Strikes stay as the forward moves."""
    places = np.linspace(-1.3, 1.3, 7) * terms.scale

    def prices(size: float) -> Floats:
        forward = np.exp(size * (direction == Direction.FORWARD))
        moved = fitted(points.moved(direction, size), terms)
        options = Vanillas(moved.exponent, places - np.log(forward))
        roots = options.roots(moved.amount)
        calls = forward * options.prices(moved.amount, roots)[0] + np.maximum(forward - np.exp(places), 0)
        return np.array([calls, ndtr(-roots)])

    slope, *differences = ((prices(size) - prices(-size)) / size for size in (1e-5, *BUMPS))
    return [100 * (np.abs(d - slope).max(axis=1) / np.abs(slope).max(axis=1)).max() for d in differences]


def node_count(legs: list[fit.Fit], weights: list[float], correlation: float, fixings: int) -> int:
    """Of a call half a deviation out of the money, on contracts with these smiles."""
    trade = {"expiry": 1.0, "rate": 0.0, "weights": weights, "spots": [1.0] * len(legs)}
    trade |= {"vols": [leg.scale for leg in legs], "correlation": [correlation]}
    trade |= {"fixing_dates": np.linspace(1.0, 0.8, fixings)[::-1]}
    smiles = [Smile(leg.amount, leg.exponent / leg.scale).trimmed() for leg in legs for _ in range(fixings)]
    structures = structures_of([trade | {"smiles": smiles}])
    options = options_of(structures, [strikes(trade, np.array([0.5]))], scales=[scale_of(trade)])
    return int(engine.price(structures, options, Method()).node_count[0])


def node_ratios(smiles: list[Quoted], fits: list[fit.Fit]) -> dict[str, float]:
    """Nodes with smiles over nodes without: geometric means over trades on neighbouring expiries."""
    ratios = {}
    for family, (weights, *rest) in TRADES.items():
        last = len(weights) - 1
        firsts = [
            first
            for first, (one, other) in enumerate(zip(smiles, smiles[last:], strict=False))
            if one.source == other.source and 0.1 < one.points.years < 2
        ]
        logs = []
        for first in firsts[:: max(len(firsts) // DRAWS, 1)]:
            legs = fits[first : first + len(weights)]
            flat = [fit.flat_fit(leg.scale) for leg in legs]
            logs.append(np.log(node_count(legs, weights, *rest) / node_count(flat, weights, *rest)))
        ratios[family] = float(np.exp(np.mean(logs))) if logs else np.nan
    return ratios


def three_quotes(points: Points) -> tuple[float, float]:
    """Fitted to its 25-delta and at-the-money vols alone: its worst miss there, and its miss at 10 delta."""
    order = np.argsort(points.call_deltas())
    delta = np.array([0.25, 0.5, 0.75, 0.1, 0.9])
    vols = np.interp(delta, points.call_deltas()[order], points.vol[order])
    deviation = vols * points.years**0.5
    places = deviation * (0.5 * deviation - black.quantile(delta))
    terms = fit.fit_terms(places[:3], deviation[:3])
    misses = black_vol(Smile(terms.amount, terms.exponent), 1.0, points.years, places) - vols
    return 100 * np.abs(misses[:3]).max(), in_points(misses[3:])


def summary(smiles: list[Quoted], svi: Floats) -> dict[str, float]:
    fits = [fitted(smile.points) for smile in smiles]
    own = np.array([own_miss(*pair) for pair in zip(smiles, fits, strict=True)])
    sample = list(zip(smiles, fits, strict=True))[::4]
    gaps = [slope_gaps(smile.points, terms, Direction.CURVATURE)[1] for smile, terms in sample]
    sparse = np.array([three_quotes(smile.points) for smile, _ in sample])
    return {
        "median miss": np.median(own),
        "% near SVI": 100 * np.mean(own <= svi + 0.1),
        "wing miss": wing_miss(smiles, fits),
        "curvature gap %": np.percentile(gaps, 90),
        "3 quotes: miss": np.percentile(sparse[:, 0], 90),
        "at 10 delta": np.median(sparse[:, 1]),
        "nodes x": np.exp(np.nanmean(np.log(list(node_ratios(smiles, fits).values())))),
    }


def report(smiles: list[Quoted], svi: Floats) -> None:
    rows, fits = [], []
    for smile, peer in zip(smiles, svi, strict=True):
        started = time.process_time()
        fits.append(fitted(smile.points))
        elapsed = 1e3 * (time.process_time() - started)
        miss = priced_miss(smile)
        rows.append(
            {"source": smile.source, "miss": miss, "svi": peer, "near": miss <= peer + 0.1, "ms": elapsed}
        )
    table = pd.DataFrame(rows)
    columns = {"smiles": ("miss", "size"), "median": ("miss", "median"), "svi": ("svi", "median")}
    columns |= {"worst": ("miss", "max"), "near SVI": ("near", "sum"), "ms": ("ms", "median")}
    print("Root-mean-square miss between 5 and 95 delta, in vol points")
    print(pd.concat([table, table.assign(source="~ all")]).groupby("source").agg(**columns).round(3))
    print(f"between 0.5 and 5 delta: {wing_miss(smiles, fits):.2f}")
    print(f"slowest fit: {table['ms'].max():.1f} ms")
    print("\nCentral differences of refits against the slope, in per cent: median, and 9th decile")
    for direction in Direction:
        gaps = [slope_gaps(smile.points, terms, direction) for smile, terms in zip(smiles, fits, strict=True)]
        cells = zip(BUMPS, *np.percentile(gaps, [50, 90], axis=0), strict=True)
        print(
            f"{direction.name:10}",
            *(f"  {size:g}: {middle:5.2f} {high:5.2f}" for size, middle, high in cells),
        )
    print("\nNodes over those of flat vols")
    print(pd.Series(node_ratios(smiles, fits)).round(1).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--vary", action="store_true")
    arguments = parser.parse_args()
    smiles = [smile for smile in read(arguments.folder) if smile.scored.any()]
    if not smiles:
        parser.error("the folder holds no smiles")
    svi = np.array([svi_miss(smile) for smile in smiles])
    if not arguments.vary:
        return report(smiles, svi)
    rows = {"as set": summary(smiles, svi)}
    for name, values in VARIED.items():
        for value in values:
            with mock.patch.object(fit, name, value):
                rows[f"{name} = {value:g}"] = summary(smiles, svi)
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
