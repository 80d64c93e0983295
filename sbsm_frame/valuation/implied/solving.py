"""Scans each trade's price over the range of the unknown, and solves where it meets the target."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.inputs.cells.types import Lists
from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.context import TRIAL_VOL, Context, Unknown
from sbsm_frame.valuation.execute.chunks import Chunk, Effort
from sbsm_frame.valuation.execute.job import Job, Progress, read_book
from sbsm_frame.valuation.implied.roots import find_roots, nearest_approach
from sbsm_frame.valuation.implied.unknowns import Family, FlatCorrelation, FlatVol

COLUMN = "prices"


class Implied(NamedTuple):
    value: Floats  # per row; NaN where `faults` says why
    faults: Faults


def implied(
    data: Any,
    prices: Floats,
    market: Market | None,
    settings: Settings,
    unknown: Unknown,
    threads: int | None = None,
    progress: Progress = None,
) -> Implied:
    """`prices` are present values of one unit. Quotes of the unknown itself are ignored."""
    book = _without(read_book(data, market, settings), unknown)
    job = Job.of(book, replace(Context.of(market, settings, book.names), unknown=unknown))
    priced, trade = np.isfinite(prices), job.options.row
    # Chunks are cut between trades, not structures, as each trade tries values of its own.
    job = replace(job, structure=np.where(job.failed | job.paid | ~priced[trade], -1, trade))
    value = np.full(len(book), np.nan)

    def solve(chunk: Chunk) -> Faults:
        family = FlatVol(job, chunk) if unknown == "vols" else FlatCorrelation(job, chunk)
        value[family.trades], faults = Search(family, prices[family.trades]).solve()
        return Faults.join([family.faults, faults.moved_to(family.trades)])

    faults = [
        job.faults,
        Faults.at(
            np.flatnonzero(job.options.by_trade(~job.paid) == 0), "payment_date", "the trade has expired"
        ),
        Faults.at(np.flatnonzero(~priced), COLUMN, "no finite price is given"),
        *job.run(solve, threads, progress, Effort(pricings=12)),
    ]
    return Implied(value, Faults.join(faults).worded(settings.audience))


def _without(book: Book, unknown: Unknown) -> Book:
    """The book with a stand-in for the unknown column, which inline rows then need not have."""
    faults = book.faults
    kept = (faults.column != unknown) | book.by_name[faults.row]
    value = np.array([TRIAL_VOL if unknown == "vols" else 0.0])
    stand_in = Lists(np.ones(len(book), np.int64), np.array([0, 0, 1]), value, np.array([False, True]))
    changes: dict[str, Any] = {unknown: stand_in}
    return replace(book, faults=faults.only(kept), **changes)


class Search:
    """For one chunk's trades. A gap is the price less its target."""

    def __init__(self, family: Family, target: Floats) -> None:
        self._family, self._target = family, target
        self._noise = 1e-14 * np.minimum(
            family.scale, 1e3 * np.abs(target)
        )  # rounding, and less in far tails
        self._points = family.low[:, None] + (family.high - family.low)[:, None] * family.grid
        self._gaps = np.full(self._points.shape, np.nan)
        self._brackets: list[tuple[np.ndarray, ...]] = []  # (option, a, b, gap at a, gap at b)

    def solve(self) -> tuple[Floats, Faults]:
        """The solutions, and for each option without exactly one, why."""
        count, noun, tolerance = len(self._target), self._family.noun, self._family.tolerance
        self._scan()
        met = np.abs(self._gaps) <= self._noise[:, None]
        lowest, highest = np.fmin.reduce(self._gaps, axis=1), np.fmax.reduce(self._gaps, axis=1)
        is_level = highest - lowest <= 1e-13 * np.abs(highest + self._target) + self._noise
        is_level |= met.sum(axis=1) > 1
        met[is_level] = False
        self._look_between(~is_level & ~met.any(axis=1))

        which, *bracket = (np.concatenate(column) for column in zip(*self._brackets, strict=True))
        root, gap = find_roots(self._gap, which, *bracket, self._noise[which])  # type: ignore[call-arg]
        # A change of sign may be a jump, as a binary at the money makes when its vol leaves zero.
        real = (np.abs(gap) <= 100 * tolerance[which]) & ~is_level[which]
        which, root = np.r_[which[real], np.nonzero(met)[0]], np.r_[root[real], self._points[met]]

        # A price made at the end of the range, but to another accuracy, may lie just outside it.
        nearest = np.argmin(np.nan_to_num(np.abs(self._gaps), nan=np.inf), axis=1)
        gap = self._gaps[np.arange(count), nearest]
        close = (np.abs(gap) <= np.minimum(tolerance, 1e-3 * (highest - lowest))) & ~is_level
        close &= np.isin(nearest, self._family.soft_ends) & (np.bincount(which, minlength=count) == 0)
        which, root = np.r_[which, np.flatnonzero(close)], np.r_[root, self._points[close, nearest[close]]]

        found = np.bincount(which, minlength=count)
        first, last = np.full(count, np.nan), np.full(count, np.nan)
        np.fmin.at(first, which, root)
        np.fmax.at(last, which, root)
        reach = [(np.fmin, lowest), (np.fmax, highest)]
        least, most = (pick(gap, self._approach) + self._target for pick, gap in reach)
        facts = self._target, least, most, self._family.low, self._family.high

        def out_of_reach(price: float, least: float, most: float, low: float, high: float) -> str:
            span = f"a {noun} from {low:.4g} to {high:.4g} gives {least:.6g} to {most:.6g}"
            return f"the price {price:.6g} is out of reach: {span}"

        def ambiguous(solutions: float, first: float, last: float) -> str:
            if solutions == 2:
                return f"the price has two solutions: a {noun} of {first:.6g} or of {last:.6g}"
            return f"the price has more than two solutions, from a {noun} of {first:.6g} to {last:.6g}"

        refused = np.isnan(lowest)
        level = f"the price does not determine the {noun}: it stays the same over a range of values"
        faults = [
            Faults.at(np.flatnonzero(refused), COLUMN, f"the trade cannot be priced at any {noun}"),
            Faults.at(np.flatnonzero(is_level), COLUMN, level),
            Faults.described(
                np.flatnonzero((found == 0) & ~is_level & ~refused), COLUMN, out_of_reach, *facts
            ),
            Faults.described(np.flatnonzero(found > 1), COLUMN, ambiguous, found, first, last),
        ]
        return np.where(found == 1, first, np.nan), Faults.join(faults)

    def _gap(self, which: Ints, unknown: Floats) -> Floats:
        return self._family.price(which, unknown) - self._target[which]

    def _scan(self) -> None:
        """Fill in the grid and note each change of sign. Where there can be only one, stop at it."""
        family, count = self._family, len(self._target)
        before, gap_before, done = np.zeros(count), np.zeros(count), np.zeros(count, bool)
        for step, is_coarse in enumerate(family.coarse):
            which = np.flatnonzero(~family.is_monotone | (is_coarse & ~done))
            point = self._points[which, step]
            self._gaps[which, step] = gap = self._gap(which, point) if len(which) else point
            gap = np.where(np.abs(gap) > self._noise[which], gap, 0.0)
            crossed = np.sign(gap) * np.sign(gap_before[which]) < 0
            self._brackets.append(
                tuple(v[crossed] for v in (which, before[which], point, gap_before[which], gap))
            )
            done[which[crossed]] = True
            before[which], gap_before[which] = point, gap

    def _look_between(self, unmet: np.ndarray) -> None:
        """A price that turns may cross its target and come back between two points of the grid."""
        self._approach = np.full(len(unmet), np.nan)
        unmet[np.concatenate([bracket[0] for bracket in self._brackets])] = False
        which = np.flatnonzero(unmet & ~self._family.is_monotone)
        step = np.argmin(np.nan_to_num(np.abs(self._gaps[which]), nan=np.inf), axis=1)
        below, above = np.maximum(step - 1, 0), np.minimum(step + 1, self._points.shape[1] - 1)
        a, x, b = (self._points[which, column] for column in (below, step, above))
        x, gap = nearest_approach(self._gap, which, a, x, b, self._gaps[which, step])
        self._approach[which] = gap
        for end, column in (a, below), (b, above):
            gap_at_end = self._gaps[which, column]
            crossed = np.sign(gap) * np.sign(gap_at_end) < 0
            self._brackets.append(tuple(v[crossed] for v in (which, end, x, gap_at_end, gap)))
