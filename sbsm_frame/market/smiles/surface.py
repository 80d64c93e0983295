"""One name's smiles through time, and their slopes to its quotes."""

import functools
import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.limits import MAX_YEARS, TIME_NOISE
from sbsm_frame.market.smiles.directions import BUMP, Direction
from sbsm_frame.market.smiles.expiries import blended, fit_between, nudged, pillar_of, refit
from sbsm_frame.market.smiles.fit import CACHED, Fit
from sbsm_frame.market.smiles.points import Points
from sbsm_frame.market.smiles.terms import Smile, black_vol

# Knots besides the pillars, from under a day to the longest time. They are the same for every market, so that
# no knot comes or goes as quotes or dates move.
_KNOTS_PER_DOUBLING = 2
_LATTICE = 2.0 ** np.arange(-9, math.log2(2 * MAX_YEARS), 1 / _KNOTS_PER_DOUBLING)
# A contract trades for some days after its options expire. The terms of a smile much shorter than that would
# have huge exponents by then.
_SHORTEST_CONTRACT = 7 / 365
_WARNED_DELTA = 0.10
_CLEAR_OF_THE_MONEY = 0.1  # deviations


class Slope(NamedTuple):
    """The derivatives of a smile's terms, per unit of one pillar's move."""

    pillar: int
    direction: Direction
    amount: Floats
    ratio: Floats


class Slopes(NamedTuple):
    smile: Smile  # with every term, even those of amount 0
    slopes: tuple[Slope, ...]  # those that are all 0 are left out


class Surface:
    """Pillars come in order of expiry. Nothing is fitted until it is read.

    X has the at-the-money total variance: linear in time between pillars, and at a constant vol outside.
    """

    def __init__(self, pillars: Sequence[Points]) -> None:
        self.pillars = tuple(pillars)
        self._years = [pillar.years for pillar in self.pillars]
        if not (self._years and (np.diff([0.0, *self._years]) > 0).all()):
            raise ValueError("a surface needs pillars at rising times above 0")

    def deviation(self, years: float) -> float:
        """The standard deviation of X."""
        _, pillars, weights = self._around(max(years, 0.0))
        return _deviation(pillars, [pillar.at_the_money for pillar in pillars], weights)

    def at(self, years: float) -> Smile:
        """The terms of a contract whose options expire then."""
        return self._smile(self._contract_years(years))

    def slopes_at(self, years: float, directions: tuple[Direction, ...] = tuple(Direction)) -> Slopes:
        return _slopes(*self._around(self._contract_years(years)), directions)

    @functools.cached_property
    def knots(self) -> Floats:
        """The times at which a spot's terms are fitted."""
        return np.union1d(_LATTICE, self._years)

    def blend(self, times: Floats) -> tuple[Ints, Ints, Floats]:
        """A spot's observations take 1 - share of the left knot and share of the right. On a knot,
        or outside them all, the two are the same and the share is 0."""
        times = np.clip(times, self.knots[0], self.knots[-1])
        left = np.searchsorted(self.knots, times + TIME_NOISE, side="right") - 1
        right = left + (times > self.knots[left] + TIME_NOISE)
        start, end = self.knots[left], self.knots[right]
        # Total variance is linear in time, so a knot's shape counts in proportion to its own time.
        share = np.divide(
            (times - start) * end, (end - start) * times, np.zeros(len(left)), where=right > left
        )
        return left, right, share

    def knot(self, index: int) -> Smile:
        return self._smile(float(self.knots[index]))

    def slopes_of_knot(self, index: int, directions: tuple[Direction, ...]) -> Slopes:
        return _slopes(*self._around(float(self.knots[index])), directions)

    def observed(self, years: float) -> Smile:
        """The terms of a spot's observation, as `blend` gives them."""
        (left,), (right,), (share,) = self.blend(np.array([years]))
        early, late = self.knot(left), self.knot(right)
        amount = np.concatenate([(1 - share) * early.amount, share * late.amount])
        ratio, column = np.unique(np.concatenate([early.ratio, late.ratio]), return_inverse=True)
        return Smile(np.bincount(column, amount).astype(float), ratio).trimmed()

    def sampled(self, years: float) -> tuple[Floats, Floats]:
        """Log moneyness and vols that, as quotes, give nearly this time's smile, and just its level."""
        _, pillars, weights = self._around(years)
        places, deviation = blended(tuple(map(pillar_of, pillars)), weights)
        level = self.deviation(years)
        others = np.abs(places) > _CLEAR_OF_THE_MONEY * level
        return np.append(places[others], 0.0), np.append(deviation[others], level) / years**0.5

    def fitted_vols(self, pillar: int) -> Floats:
        """The model's Black vol at each of a pillar's quotes."""
        years, places = self._years[pillar], self.pillars[pillar].log_moneyness
        return black_vol(self._smile(years), self.deviation(years), years, places)

    def worst_miss(self, pillar: int) -> tuple[int, float]:
        """Of a pillar's quotes between 10 and 90 delta, the one that the fit misses most, and fitted less
        quoted vol there. The miss is 0 if there is no such quote."""
        points = self.pillars[pillar]
        if points.is_single:
            return 0, 0.0
        inside = np.abs(points.call_deltas() - 0.5) < 0.5 - _WARNED_DELTA + 1e-9
        miss = np.where(inside, np.nan_to_num(self.fitted_vols(pillar)) - points.vol, 0.0)
        miss = np.where(np.abs(points.strangle_misses) > np.abs(miss), points.strangle_misses, miss)
        worst = int(np.abs(miss).argmax())
        return worst, float(miss[worst])

    def _contract_years(self, years: float) -> float:
        return max(years, min(self._years[0], _SHORTEST_CONTRACT))

    def _around(self, years: float) -> tuple[int, tuple[Points, ...], tuple[float, ...]]:
        """The one or two pillars whose total variances add up to this time's: the first's index, the pillars,
        and their weights."""
        after = bisect_left(self._years, years - TIME_NOISE)
        nearest = min(after, len(self._years) - 1)
        if abs(years - self._years[nearest]) <= TIME_NOISE:
            return nearest, (self.pillars[nearest],), (1.0,)
        if after in (0, len(self._years)):
            return nearest, (self.pillars[nearest],), (years / self._years[nearest],)
        start, end = self._years[after - 1 : after + 1]
        share = (years - start) / (end - start)
        return after - 1, self.pillars[after - 1 : after + 1], (1 - share, share)

    def _smile(self, years: float) -> Smile:
        _, pillars, weights = self._around(years)
        return _terms(fit_between(tuple(map(pillar_of, pillars)), weights), self.deviation(years)).trimmed()


def _deviation(pillars: Sequence[Points], vols: Sequence[float], weights: Sequence[float]) -> float:
    parts = zip(pillars, vols, weights, strict=True)
    return math.sqrt(sum(weight * vol * vol * pillar.years for pillar, vol, weight in parts))


def _terms(fit: Fit, deviation: float) -> Smile:
    if fit.is_flat:  # exactly Black's model, whatever rounding has done to the scale
        return Smile(fit.share, fit.exponent / fit.scale if fit.scale else np.ones(len(fit.share)))
    return Smile(fit.amount, fit.exponent / deviation)


@functools.lru_cache(CACHED)
def _slopes(
    first: int, quoted: tuple[Points, ...], weights: tuple[float, ...], directions: tuple[Direction, ...]
) -> Slopes:
    """Central differences of refits, which start from the fit and so take a step or two."""
    pillars, vols = tuple(map(pillar_of, quoted)), [points.at_the_money for points in quoted]
    fit = fit_between(pillars, weights)

    def after(which: int, direction: Direction, size: float) -> Floats:
        moved_pillars, moved_vols = list(pillars), list(vols)
        moved_pillars[which], moved_vols[which] = nudged(quoted[which], direction, size)
        moved = refit(tuple(moved_pillars), weights, near=fit)
        return np.array(_terms(moved, _deviation(quoted, moved_vols, weights)))

    slopes = []
    for which, points in enumerate(quoted):
        for direction in directions:
            if points.is_single and direction != Direction.LEVEL:
                continue
            amount, ratio = (after(which, direction, BUMP) - after(which, direction, -BUMP)) / (2 * BUMP)
            if fit.is_flat:
                ratio *= fit.share  # a term of amount 0 has no slope through its ratio
            if amount.any() or ratio.any():
                slopes.append(Slope(first + which, direction, amount, ratio))
    return Slopes(_terms(fit, _deviation(quoted, vols, weights)), tuple(slopes))
