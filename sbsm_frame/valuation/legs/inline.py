"""Legs whose rows carry their own quotes. Each leg is one driver, and quotes are numbered by its place."""

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints, Objects
from sbsm_frame.core.ragged import Numbering, places, starts_of, triangle
from sbsm_frame.core.tracked import NO_QUOTE, Links, Tracked
from sbsm_frame.errors import printable
from sbsm_frame.inputs.trades.book import NO_FX_RULE, Book
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.curves.common import Problem
from sbsm_frame.market.curves.quotes import Quotes
from sbsm_frame.valuation.context import TRIAL_VOL, Context
from sbsm_frame.valuation.legs.base import Dynamics, Legs, Reading
from sbsm_frame.valuation.legs.definite import LOWEST_EIGENVALUE, clip_noise, impossible
from sbsm_frame.valuation.problems import Problems

NEEDS_MARKET = "an observation is in the past, and past fixings need a Market: name the legs in underlyings"


def inline_quotes(measure: str, most_legs: int) -> Quotes:
    quotes = Quotes(None, ["rate"] if measure == "rho" else [f"leg{leg}" for leg in range(most_legs)])
    if measure == "correlation":
        second, first = np.tril_indices(most_legs, -1)
        quotes.pairs = first, second
    return quotes


class InlineLegs(Legs):
    has_fixings = False

    def __init__(self, book: Book, context: Context, trial: Floats | None = None) -> None:
        super().__init__(book, context, trial)
        self.shift = book.shifts.spread(book.legs, 0.0)
        if book.settlement_currency.names:
            self._fail_conversions()

    def calendars(self, leg: Ints) -> tuple[Calendars, Ints]:
        assert self.context.today is not None
        return Calendars(self.context.today, [""]), np.zeros(len(leg), np.int64)

    def peak_vols(self, leg: Ints) -> Floats:
        if self.context.unknown == "vols":
            return np.full(len(leg), TRIAL_VOL)
        return self.book.vols.spread(self.book.legs, 0.0)[leg]

    def corners(self, leg: Ints) -> tuple[Ints, Floats]:
        return np.zeros(0, np.int64), np.zeros(0)

    def read(self, leg: Ints, time: Floats) -> Reading:
        book, measures = self.book, self.context.measures
        if time.min(initial=0.0) < 0:
            if not self.context.is_next_day:
                self._fail_past(self.structure[leg[time < 0]])
            time = np.maximum(time, 0.0)
        is_spot = book.spots.given[self.structure]
        price = np.where(is_spot, book.spots.spread(book.legs, 0.0), book.forwards.spread(book.legs, 0.0))
        carry = np.where(
            is_spot, book.rate[self.structure] - book.dividend_yields.spread(book.legs, 0.0), 0.0
        )
        growth = np.exp(carry[leg] * time)
        forward, slopes = price[leg] * growth, {}
        if "delta" in measures:
            slopes["delta"] = Links(np.arange(len(leg)), places(book.legs)[leg], growth)
        if "rho" in measures:
            slopes["rho"] = Links.of(
                np.arange(len(leg)), (np.where(is_spot[leg], 0, NO_QUOTE), forward * time)
            )
        level = forward + self.shift[leg] if len(book.shifts.values) else forward
        if level.min(initial=1.0) <= 0:
            self._fail_not_positive(leg[(level <= 0) & (time > 0) & ~book.linear[self.structure[leg]]])
        return Reading(Tracked(level, slopes), np.zeros(len(leg), bool), leg)

    def drivers(self, structure: Ints, source: Ints) -> Numbering:
        return Numbering(self.start, np.arange(len(self.structure)), source)

    def dynamics(self, drivers: Numbering, time: Floats) -> Dynamics:
        book, measures, unknown = self.book, self.context.measures, self.context.unknown
        is_random = ~book.linear[self.structure]
        vol = (
            self.trial[self.structure]
            if self.trial is not None and unknown == "vols"
            else book.vols.spread(book.legs, 0.0)
        )
        vol_slopes, pair_slopes = {}, {}
        if "vega" in measures:
            quote = np.where(is_random, places(book.legs), NO_QUOTE)
            vol_slopes["vega"] = Links.of(np.arange(len(quote)), (quote, np.ones(len(quote))))
        if "correlation" in measures:
            one, other = triangle(book.legs, diagonal=False)
            first, second = places(book.legs)[one], places(book.legs)[other]
            quote = np.where(is_random[one], second * (second - 1) // 2 + first, NO_QUOTE)
            pair_slopes["correlation"] = Links.of(np.arange(len(quote)), (quote, np.ones(len(quote))))
        at, cells, per_trial = (
            self._trial_correlations() if unknown == "correlation" else self._correlations()
        )
        pieces = np.arange(len(vol) + 1), np.full(len(vol), np.inf), Tracked(vol * is_random, vol_slopes)
        return Dynamics(self.start, at, cells, *pieces, pair_slopes, per_trial)

    def settlement(self, structure: Ints, payment: Floats, deferred: Bools, problems: Problems) -> Tracked:
        years = payment * deferred
        discount = np.exp(-self.book.rate[structure] * years)
        if "rho" not in self.context.measures:
            return Tracked(discount)
        links = Links.of(np.arange(len(years)), (np.where(deferred, 0, NO_QUOTE), -years * discount))
        return Tracked(discount, {"rho": links})

    def labels(self, leg: Ints, source: Ints) -> tuple[Objects, Objects]:
        place = places(self.book.legs)[leg]
        return np.array([f"leg{i}" for i in place.tolist()], object), np.full(len(leg), None, object)

    def _correlations(self) -> tuple[Ints, Floats, None]:
        """Where each structure's matrix starts, and the matrices. Neighbours with equal cells share one."""
        book = self.book
        code = book.correlation.code
        is_new = np.ones(len(code), bool)
        is_new[1:] = (code[1:] != code[:-1]) | (book.legs[1:] != book.legs[:-1])
        first, which = np.flatnonzero(is_new), np.cumsum(is_new) - 1
        size, given = book.legs[first], book.correlation.take(first)
        at = starts_of(size * size)[:-1]
        cells = given.spread(size * size, 1.0)
        cells[_diagonal(at, size)] = 1.0
        in_doubt = (given.lengths > 1) | (cells[at + (size > 1)] < 0)  # one number from 0 up is always sound
        if in_doubt.any():
            lowest = clip_noise(cells, at, size * in_doubt)[which]
            bad = np.flatnonzero((lowest < LOWEST_EIGENVALUE) & ~book.linear)
            self.problems.add(
                bad, "correlation", lambda value: Problem(f"the matrix is {impossible(value)}"), lowest[bad]
            )
        return at[which], cells, None

    def _trial_correlations(self) -> tuple[Ints, Floats, Floats]:
        assert self.trial is not None
        size = self.book.legs
        start = starts_of(size * size)
        per_trial = np.ones(start[-1])
        per_trial[_diagonal(start[:-1], size)] = 0.0
        return start[:-1], 1 - per_trial + per_trial * np.repeat(self.trial, size * size), per_trial

    def _fail_conversions(self) -> None:
        own, settled = self.book.currency.objects(), self.book.settlement_currency.objects()
        has_rule = self.book.fx_rule != NO_FX_RULE
        foreign = np.flatnonzero(settled.astype(bool) & (own != settled) & (own.astype(bool) | has_rule))

        def describe(code: int) -> Problem:
            shown = printable(self.book.settlement_currency.names[code])
            return Problem(f"inline prices cannot be converted to {shown}; name the legs in underlyings")

        self.problems.add(
            foreign, "settlement_currency", describe, self.book.settlement_currency.code[foreign]
        )

    def _fail_past(self, structure: Ints) -> None:
        book = self.book
        stated = {
            "period": book.months > 0,
            "fixing_dates": book.fixing_dates.given,
            "observation_dates": book.observation_dates.given,
            "average_start": ~np.isnan(book.average_start) & (book.months == 0),
        }
        stated["expiry"] = ~np.logical_or.reduce(list(stated.values()))
        for column, given in stated.items():
            self.problems.add(structure[given[structure]], column, NEEDS_MARKET)

    def _fail_not_positive(self, leg: Ints) -> None:
        def describe(place: int) -> Problem:
            return Problem(
                f"forward + shift of leg{place} is not positive; give a shift in shifts that makes it so"
            )

        for column, given in ("spots", self.book.spots.given), ("forwards", self.book.forwards.given):
            chosen = leg[given[self.structure[leg]]]
            structure = self.structure[chosen]
            self.problems.add(structure, column, describe, chosen - self.start[structure])


def _diagonal(at: Ints, size: Ints) -> Ints:
    return np.repeat(at, size) + places(size) * np.repeat(size + 1, size)
