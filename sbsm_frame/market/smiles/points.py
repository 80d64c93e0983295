"""One expiry's quotes as strikes and vols."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles import black
from sbsm_frame.market.smiles.deltas import ATM_DELTA, Conventions, Unusable
from sbsm_frame.market.smiles.directions import BUMP, Direction, shape, spread_changes
from sbsm_frame.market.smiles.local import local_vol
from sbsm_frame.market.smiles.spreads import Spreads, match_strangles

_CENTRES = 0.35, 0.65  # bounds on the at-the-money delta, which a shape needs clear of 0.25 and 0.75
_CENTRE_STEPS = 8  # to a delta-neutral strike; each leaves the vol's slope x the time of the error
_DEFAULT = Conventions()


class Quote(NamedTuple):
    log_moneyness: float
    vol: float
    delta: float | None = None  # None if it is held by strike


@dataclass(frozen=True)
class Points:
    """Build one with `flat`, `from_quotes` or `from_spreads`; they raise `Unusable`, and fit nothing.

    Quotes keep the order that they came in. Under market strangles, reading them takes a fit.
    """

    years: float
    at_the_money: float
    given: tuple[Quote, ...]  # under market strangles, as if the butterflies were the smile's own
    centre: float = 0.0  # the log moneyness of `at_the_money`
    conventions: Conventions = _DEFAULT
    foreign_discount: float = 1.0  # a spot delta over a forward delta
    spreads: Spreads | None = None

    @classmethod
    def flat(cls, years: float, vol: float) -> "Points":
        if not 0 <= vol < math.inf:
            raise Unusable(f"a vol is {vol:g}")
        return cls(years, vol, (Quote(0.0, vol),))

    @classmethod
    def from_quotes(
        cls,
        years: float,
        vol: Sequence[float] | Floats,
        *,
        moneyness: Sequence[float] | Floats | None = None,
        delta: Sequence[float] | Floats | None = None,
        conventions: Conventions = _DEFAULT,
        foreign_discount: float = 1.0,
    ) -> "Points":
        """Each quote has a moneyness (strike / forward) or a delta, and NaN for the other. A quote with
        neither is at the money."""
        if len(vol) == 0:
            raise Unusable("a smile has no quotes")
        columns = (
            np.full(len(vol), np.nan) if c is None else np.array(c, float) for c in (vol, moneyness, delta)
        )
        quotes = []
        for own_vol, ratio, own_delta in zip(*(column.tolist() for column in columns), strict=True):
            if math.isnan(ratio):
                quotes.append(Quote(math.nan, own_vol, ATM_DELTA if math.isnan(own_delta) else own_delta))
            elif math.isnan(own_delta):
                quotes.append(Quote(math.log(_positive("moneyness", ratio)), own_vol))
            else:
                raise Unusable("a quote has both a strike and a delta")
        _positive("time to expiry", years)
        _positive("discount factor", foreign_discount)
        return cls(years, math.nan, (), 0.0, conventions, foreign_discount)._with(quotes)

    @classmethod
    def from_spreads(
        cls,
        years: float,
        at_the_money: float,
        rr25: float,
        bf25: float,
        rr10: float = math.nan,
        bf10: float = math.nan,
        *,
        conventions: Conventions = _DEFAULT,
        foreign_discount: float = 1.0,
    ) -> "Points":
        """The quotes are [10P,] 25P, ATM, 25C [, 10C]."""
        quoted = (rr25, bf25) if math.isnan(rr10) and math.isnan(bf10) else (rr25, bf25, rr10, bf10)
        if not all(map(math.isfinite, quoted)):
            raise Unusable("a risk reversal and its butterfly must come together, and 10 delta needs 25")
        spreads = Spreads(
            _positive("time to expiry", years),
            (_positive("vol", at_the_money), *quoted),
            conventions,
            _positive("discount factor", foreign_discount),
        )
        if conventions.strangle_type == "market":
            spreads.strangles()  # refuses now what could not be struck later
        places, vols = spreads.smile(spreads.butterflies)
        given = tuple(map(Quote, places.tolist(), vols.tolist(), spreads.deltas.tolist()))
        centre = given[len(given) // 2].log_moneyness
        return cls(years, at_the_money, given, centre, conventions, foreign_discount, spreads)

    @property
    def is_single(self) -> bool:
        """A lone vol has a level but no shape."""
        return len(self.given) == 1

    @property
    def log_moneyness(self) -> Floats:
        return self._settled[0]

    @property
    def vol(self) -> Floats:
        return self._settled[1]

    @property
    def strangle_misses(self) -> Floats:
        """Per quote, fitted less quoted vol of the market strangle that it belongs to; 0 if there is none."""
        if not (self.spreads and self.conventions.strangle_type == "market"):
            return np.zeros(len(self.given))
        misses = match_strangles(self.spreads)[1]
        return np.concatenate([misses[::-1], [0.0], misses])

    def call_deltas(self) -> Floats:
        """As quoted, with 0.5 at the money and 0.75 for a 25-delta put; for a strike, the forward delta."""
        return np.array(
            [
                self._forward_delta(quote.log_moneyness, quote.vol)
                if quote.delta is None
                else (quote.delta or 0.5) % 1
                for quote in self.given
            ]
        )

    def vol_changes(self, direction: Direction) -> Floats:
        """How far each quote moves per unit of a direction. For `from_spreads`, see `spread_changes`."""
        if self.is_single:
            return np.array([float(direction == Direction.LEVEL)])
        centre = np.clip(self._forward_delta(self.centre, self.at_the_money), *_CENTRES)
        return shape(
            direction, self.call_deltas(), np.where([q.delta is None for q in self.given], centre, 0.5)
        )

    def moved(self, direction: Direction, size: float) -> "Points":
        """After `FORWARD` the quotes are held by strike, however they came."""
        if self.is_single:
            return Points.flat(
                self.years, max(self.at_the_money + size * (direction == Direction.LEVEL), 0.0)
            )
        if direction == Direction.FORWARD:
            return self._with(list(map(Quote, (self.log_moneyness - size).tolist(), self.vol.tolist())))
        if self.spreads:
            quotes = self.spreads.quotes + size * spread_changes(direction)[: len(self.spreads.quotes)]
            return Points.from_spreads(
                self.years,
                *quotes.tolist(),
                conventions=self.conventions,
                foreign_discount=self.foreign_discount,
            )
        vols = (self.vol + size * self.vol_changes(direction)).tolist()
        return self._with(
            [Quote(old.log_moneyness, vol, old.delta) for old, vol in zip(self.given, vols, strict=True)]
        )

    def at_the_money_slope(self, direction: Direction) -> float:
        if self.is_single:
            return float(direction == Direction.LEVEL)
        up, down = (self.moved(direction, size).at_the_money for size in (BUMP, -BUMP))
        return (up - down) / (2 * BUMP)

    @functools.cached_property
    def _settled(self) -> Floats:
        if self.spreads and self.conventions.strangle_type == "market":
            settled = np.array(self.spreads.smile(match_strangles(self.spreads)[0]))
        else:
            settled = np.array([[q.log_moneyness for q in self.given], [q.vol for q in self.given]])
        settled.flags.writeable = False
        return settled

    def _forward_delta(self, log_moneyness: float, vol: float) -> float:
        return float(black.cumulative(black.d1(np.array(log_moneyness), vol * math.sqrt(self.years))))

    def _with(self, quotes: list[Quote]) -> "Points":
        """These quotes in place of its own, with those by delta struck afresh."""
        struck, centre = [], self.centre
        for place, vol, delta in quotes:
            deviation = _positive("vol", vol) * math.sqrt(self.years)
            if delta is not None:
                place = self.conventions.log_moneyness(delta, deviation, self.foreign_discount)
                centre = place if delta == ATM_DELTA else centre
            struck.append(Quote(place, vol, delta))
        places, vols = [q.log_moneyness for q in struck], [q.vol for q in struck]
        vol = local_vol(places, vols, self.years, centre)
        if self.conventions.atm_type != "forward" and all(q.delta != ATM_DELTA for q in struck):
            for _ in range(_CENTRE_STEPS):
                centre = self.conventions.log_moneyness(ATM_DELTA, vol * math.sqrt(self.years))
                vol = local_vol(places, vols, self.years, centre)
        return replace(self, at_the_money=vol, given=tuple(struck), centre=centre, spreads=None)


def _positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise Unusable(f"a smile's {name} must be above 0, not {value:g}")
    return value
