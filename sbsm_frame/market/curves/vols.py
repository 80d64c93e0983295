"""Vol term structures as piecewise-constant forward vols."""

import datetime as dt
import math
from bisect import bisect_left
from collections.abc import Collection
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.core.tracked import NO_QUOTE, Links, Tracked
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.common import (
    Problem,
    columns_of,
    days_from,
    live_pillars,
    rows_by_name,
    show_day,
)
from sbsm_frame.market.curves.names import Directory
from sbsm_frame.market.curves.prices import ForwardPrices
from sbsm_frame.market.curves.quotes import Quotes
from sbsm_frame.market.curves.rates import Rates
from sbsm_frame.market.tables import Table

VARIANCE_NOISE = 1e-12  # relative; a smaller fall in total variance is rounding
# Between pillars of equal total variance. It is below what rounding leaves of their difference, and keeps
# the chain rule from a forward vol to its pillars from being 0 / 0.
LEAST_FORWARD_VOL = 1e-9


Sticky = Literal["moneyness", "strike", "quotes"]


class SmileTerms(NamedTuple):
    owner: Ints
    share: Tracked
    ratio: Tracked
    kind: Ints
    is_split: Bools
    problems: dict[int, Problem]


class Piece(NamedTuple):
    """A forward vol up to `end`, with its derivatives by the one or two pillars that set it."""

    end: Any = math.inf
    vol: Any = 0.0
    left_quote: Any = NO_QUOTE
    per_left: Any = 0.0
    right_quote: Any = NO_QUOTE
    per_right: Any = 1.0


class Pillar(NamedTuple):
    time: float
    vol: float
    quote: int

    @property
    def variance(self) -> float:
        return self.vol * self.vol * self.time


class Curve(NamedTuple):
    """Pieces that may be used up to `sound_until`; past it, `problem` holds."""

    pieces: list[Piece]
    pillars: list[Pillar]
    sound_until: float = math.inf
    problem: Problem | None = None


class Vols:
    """One curve per id of the directory."""

    def __init__(
        self, table: Table, today: dt.date, directory: Directory, prices: ForwardPrices, rates: Rates
    ) -> None:
        self._today, self._directory, self.quotes = today, directory, Quotes(today)
        self.has_smile = np.zeros(len(directory), bool)
        rows = table.rows
        quoted = dict(rows_by_name(rows["underlying"], days_from(today, rows["expiry"]), rows["vol"]))
        self.curves = [Curve([Piece()], [])]
        for name_id, name in enumerate(directory.names[1:], 1):
            if name in table.faults:
                curve = _unusable(Problem(table.faults[name]))
            elif name in quoted:
                curve = self._term_structure(name_id, live_pillars(quoted[name]))
            elif name_id >= directory.first_contract:
                curve = _constant(self.curves[directory.root[name_id]], float(directory.option_day[name_id]))
            else:
                shown = directory.show(name_id)
                curve = _unusable(Problem(f"the market has no vol for {shown}", (("vols", shown),)))
            self.curves.append(curve)
        self.start = starts_of(np.array([len(curve.pieces) for curve in self.curves]))
        self.pieces: Piece = columns_of([piece for curve in self.curves for piece in curve.pieces], Piece)
        self.sound_until = np.array([curve.sound_until for curve in self.curves])
        self.peak = np.maximum.reduceat(
            self.pieces.vol, self.start[:-1]
        )  # an underlying's covers its contracts
        np.maximum.at(self.peak, directory.root, self.peak.copy())

    def forward_vols(self, piece: Ints, measures: Collection[str], sticky: Sticky) -> Tracked:
        pieces, slopes = self.pieces, {}
        if "vega" in measures:
            sides = (pieces.left_quote, pieces.per_left), (pieces.right_quote, pieces.per_right)
            slopes["vega"] = Links.of(
                np.arange(len(piece)), *((quote[piece], per[piece]) for quote, per in sides)
            )
        return Tracked(pieces.vol[piece], slopes)

    def smile_terms(
        self, source: Ints, time: Floats, measures: Collection[str], sticky: Sticky
    ) -> SmileTerms:
        n = len(source)
        return SmileTerms(
            np.arange(n),
            Tracked(np.ones(n)),
            Tracked(np.ones(n)),
            np.zeros(n, np.int64),
            np.zeros(n, bool),
            {},
        )

    def problem(self, name_id: int) -> Problem:
        """Why this curve cannot be read past its `sound_until`."""
        problem = self.curves[name_id].problem
        assert problem is not None
        return problem

    def _term_structure(self, name_id: int, quoted: list[tuple[Any, ...]]) -> Curve:
        name, shown = self._directory.names[name_id], self._directory.show(name_id)
        if any(vol < 0 for _, vol in quoted):
            return _unusable(Problem(f"a vol of {shown} is negative"))
        pillars = [Pillar(day / DAYS_PER_YEAR, vol, self.quotes.add(name, day)) for day, vol in quoted]
        first, last = pillars[0], pillars[-1]
        pieces = [Piece(first.time, first.vol, right_quote=first.quote)] if len(pillars) > 1 else []
        for left, right in pairwise(pillars):
            if right.variance < left.variance * (1 - VARIANCE_NOISE):
                since, until = (show_day(self._today, p.time * DAYS_PER_YEAR) for p in (left, right))
                text = f"the total variance of {shown} falls between its vols for {since} and {until}"
                pieces[-1] = pieces[-1]._replace(end=math.inf)
                return Curve(pieces, pillars, left.time + TIME_NOISE, Problem(text))
            length = right.time - left.time
            pieces.append(_blend(right.time, left, -1 / length, right, 1 / length))
        return Curve([*pieces, Piece(vol=last.vol, right_quote=last.quote)], pillars)


def _unusable(problem: Problem) -> Curve:
    return Curve([Piece()], [], -math.inf, problem)


def _blend(end: float, left: Pillar, on_left: float, right: Pillar, on_right: float) -> Piece:
    """The piece whose squared vol is this combination of two pillars' total variances."""
    if left.vol == right.vol == 0:  # the limit as both rise together
        return Piece(end, 0.0, left.quote, on_left * left.time, right.quote, on_right * right.time)
    vol = math.sqrt(max(on_left * left.variance + on_right * right.variance, LEAST_FORWARD_VOL**2))
    per_left, per_right = (on * p.vol * p.time / vol for on, p in ((on_left, left), (on_right, right)))
    return Piece(end, vol, left.quote, per_left, right.quote, per_right)


def _constant(underlying: Curve, option_day: float) -> Curve:
    """A contract's one vol: its underlying's at the expiry of its options.

    A total variance that falls is no arbitrage here, as the pillars belong to different contracts.
    """
    time, pillars = option_day / DAYS_PER_YEAR, underlying.pillars
    if not pillars:
        return underlying
    after = bisect_left([pillar.time for pillar in pillars], time)
    if after in (0, len(pillars)) or pillars[after].time == time:
        nearest = pillars[min(after, len(pillars) - 1)]
        return Curve([Piece(vol=nearest.vol, right_quote=nearest.quote)], [])
    left, right = pillars[after - 1], pillars[after]
    share = (time - left.time) / (right.time - left.time)
    return Curve([_blend(math.inf, left, (1 - share) / time, right, share / time)], [])
