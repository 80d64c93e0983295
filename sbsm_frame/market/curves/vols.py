"""Term structures of at-the-money vols, as piecewise-constant forward vols."""

import datetime as dt
import math
from bisect import bisect_left
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.core.tracked import NO_QUOTE, Links
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.common import (
    Problem,
    columns_of,
    show_day,
)
from sbsm_frame.market.curves.names import Directory
from sbsm_frame.market.curves.prices import ForwardPrices
from sbsm_frame.market.curves.quoted_smiles import Expiry, ExpiryReader
from sbsm_frame.market.curves.quotes import Quotes
from sbsm_frame.market.curves.rates import Rates
from sbsm_frame.market.smiles import Points, Surface
from sbsm_frame.market.tables import Table

VARIANCE_NOISE = 1e-12  # relative; a smaller fall in total variance is rounding
# Between pillars of equal total variance. It is below what rounding leaves of their difference, and keeps
# the chain rule from a forward vol to its pillars from being 0 / 0.
LEAST_FORWARD_VOL = 1e-9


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
    gaps: tuple[tuple[float, Problem], ...] = ()  # the times of expiries that cannot be used


class NamedSurface(NamedTuple):
    surface: Surface
    quotes: list[int]  # per pillar


class Vols:
    """One curve of at-the-money vols per id of the directory. A quote is all of one name's expiry."""

    def __init__(
        self, table: Table, today: dt.date, directory: Directory, prices: ForwardPrices, rates: Rates
    ) -> None:
        self._today, self._directory, self.quotes = today, directory, Quotes(today)
        self.expiries: list[Expiry] = []  # per quote
        self.surfaces: dict[int, NamedSurface] = {}
        self.unusable: list[Problem] = []
        quoted = dict(ExpiryReader(today, directory, prices, rates).expiries(table))
        self.surface_of = np.zeros(len(directory), np.int64)  # whose surface gives each id its smile, or 0
        self.smile_years = np.full(len(directory), np.nan)  # for a contract, the time of its one smile
        self.curves = [Curve([Piece()], [])]
        for name_id, name in enumerate(directory.names[1:], 1):
            root = int(directory.root[name_id])
            if name in table.faults:
                curve = _unusable(Problem(table.faults[name]))
            elif name_id in quoted:
                curve = self._term_structure(name_id, quoted[name_id])
            elif name_id >= directory.first_contract:
                years = float(directory.option_day[name_id]) / DAYS_PER_YEAR
                curve = _constant(self.curves[root], years)
                self.surface_of[name_id], self.smile_years[name_id] = self.surface_of[root], years
            else:
                shown = directory.show(name_id)
                curve = _unusable(Problem(f"the market has no vol for {shown}", (("vols", shown),)))
            self.curves.append(curve)
        self.start = starts_of(np.array([len(curve.pieces) for curve in self.curves]))
        self.pieces: Piece = columns_of([piece for curve in self.curves for piece in curve.pieces], Piece)
        self.sound_until = np.array([curve.sound_until for curve in self.curves])
        # An underlying's entries in these cover its contracts.
        self.peak, self.has_smile = np.maximum.reduceat(self.pieces.vol, self.start[:-1]), self.surface_of > 0
        np.maximum.at(self.peak, directory.root, self.peak.copy())
        self.has_smile[directory.root[self.has_smile]] = True

    def by_pillar(self, piece: Ints) -> Links:
        """The derivatives of forward vols by the at-the-money vols."""
        pieces = self.pieces
        sides = (pieces.left_quote, pieces.per_left), (pieces.right_quote, pieces.per_right)
        return Links.of(np.arange(len(piece)), *((quote[piece], per[piece]) for quote, per in sides))

    def deviation(self, name_id: int, years: float) -> float:
        pieces = self.curves[name_id].pieces
        lengths = np.diff(np.minimum([0.0, *(piece.end for piece in pieces)], years))
        return math.sqrt(lengths @ np.square([piece.vol for piece in pieces]))

    def problem(self, name_id: int) -> Problem:
        """Why this curve cannot be read past its `sound_until`."""
        problem = self.curves[name_id].problem
        assert problem is not None
        return problem

    def _term_structure(self, name_id: int, expiries: list[Expiry]) -> Curve:
        name, shown = self._directory.names[name_id], self._directory.show(name_id)
        if any(expiry.vol < 0 for expiry in expiries):
            return _unusable(Problem(f"a vol of {shown} is negative"))
        gaps = tuple(
            (
                day / DAYS_PER_YEAR,
                Problem(f"the smile of {shown} for {show_day(self._today, day)} cannot be used: {cause}"),
            )
            for day, *_, cause in expiries
            if cause
        )
        self.unusable += [problem for _, problem in gaps]
        expiries = [expiry for expiry in expiries if not expiry.cause]
        if not expiries:
            return _unusable(gaps[0][1])
        self.expiries += expiries
        pillars = [
            Pillar(own.day / DAYS_PER_YEAR, own.vol, self.quotes.add(name, own.day)) for own in expiries
        ]
        if any(expiry.points for expiry in expiries):
            points = [own.points or Points.flat(own.day / DAYS_PER_YEAR, own.vol) for own in expiries]
            self.surfaces[name_id] = NamedSurface(Surface(points), [pillar.quote for pillar in pillars])
            self.surface_of[name_id] = name_id
            if name_id >= self._directory.first_contract and len(points) == 1:
                self.smile_years[name_id] = points[0].years
        curve = self._pieces(shown, pillars)._replace(gaps=gaps)
        if gaps:
            until = max(
                (pillar.time + TIME_NOISE for pillar in pillars if pillar.time < gaps[0][0]), default=0.0
            )
            if until < curve.sound_until:
                return curve._replace(sound_until=until, problem=gaps[0][1])
        return curve

    def _pieces(self, shown: str, pillars: list[Pillar]) -> Curve:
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


def _constant(underlying: Curve, time: float) -> Curve:
    """A contract's one vol: its underlying's at the expiry of its options.

    A total variance that falls is no arbitrage here, as the pillars belong to different contracts.
    """
    pillars = underlying.pillars
    if not pillars:
        return underlying
    after = bisect_left([pillar.time for pillar in pillars], time)
    for gap, problem in underlying.gaps:
        if not any(min(time, gap) <= pillar.time <= max(time, gap) for pillar in pillars):
            return _unusable(problem)
    if after in (0, len(pillars)) or pillars[after].time == time:
        nearest = pillars[min(after, len(pillars) - 1)]
        return Curve([Piece(vol=nearest.vol, right_quote=nearest.quote)], [])
    left, right = pillars[after - 1], pillars[after]
    share = (time - left.time) / (right.time - left.time)
    return Curve([_blend(math.inf, left, (1 - share) / time, right, share / time)], [])
