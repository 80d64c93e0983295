"""The smiles that a batch observes, as terms that follow the quotes. Nothing is fitted until it is read."""

import functools
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import order_by, owners, spans, starts_of
from sbsm_frame.core.tracked import Links, Slopes, Tracked, joined
from sbsm_frame.errors import warn
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.common import show_day
from sbsm_frame.market.curves.names import Directory
from sbsm_frame.market.curves.prices import ForwardPrices
from sbsm_frame.market.curves.vols import Vols
from sbsm_frame.market.smiles import Direction, Points, Smile, Surface

# What a smile holds to when prices move. With "quotes", each holds to the form that it was quoted in.
Sticky = Literal["moneyness", "strike", "quotes"]
DIRECTIONS = {"vega": Direction.LEVEL, "skew": Direction.SKEW, "curvature": Direction.CURVATURE}
WARNED_MISS = 0.005
_NO_SLOPE = 1e-7  # what differencing leaves of a slope that is zero
_REMEMBERED = 1 << 16


class SmileTerms(NamedTuple):
    """An observation is its forward times 1 + the sum of share x (L - 1), each L a lognormal of ratio x X."""

    owner: Ints  # per term, its observation; does not fall
    share: Tracked
    ratio: Tracked
    kind: Ints  # terms of one kind have one ratio, whatever the quotes
    is_split: Bools  # per observation: it has a smile


class Surfaces:
    """The vols as seen from one set of forwards. Markets that differ only in those share the vols."""

    def __init__(self, vols: Vols, directory: Directory, prices: ForwardPrices) -> None:
        self._vols, self._directory, self._prices = vols, directory, prices

    def forward_vols(self, piece: Ints, measures: Collection[str], sticky: Sticky) -> Tracked:
        """Those of the at-the-money vols."""
        vols, directions = self._vols, self._directions(measures, sticky)
        if not directions:
            return Tracked(vols.pieces.vol[piece])
        links = vols.by_pillar(piece)
        if not vols.has_smile.any():
            return Tracked(vols.pieces.vol[piece], {"vega": links} if "vega" in measures else {})
        used, moves = np.unique(links.quote), {}
        for direction in directions:
            slope = np.array(
                [_at_the_money_slope(vols.expiries[quote].points, direction) for quote in used.tolist()]
            )
            moves[direction] = links.through(Links(used, used, slope).only(np.abs(slope) > _NO_SLOPE))
        return Tracked(vols.pieces.vol[piece], self._by_measure(moves, measures, sticky))

    def terms(self, source: Ints, time: Floats, measures: Collection[str], sticky: Sticky) -> SmileTerms:
        is_split = self._vols.surface_of[source] != 0
        plain = np.flatnonzero(~is_split)
        knots = [(0, 0.0)]  # (name, time) of each smile in use, after the flat one
        parts = [(plain, np.zeros(len(plain), np.int64), np.ones(len(plain)))]  # observation, knot, weight
        split = np.flatnonzero(is_split)
        split = split[np.argsort(source[split], kind="stable")]
        for own in np.split(split, np.flatnonzero(np.diff(source[split])) + 1) if len(split) else ():
            name = int(source[own[0]])
            for which, at, weight in self._blend(name, time[own]):
                distinct, place = np.unique(at, return_inverse=True)
                parts.append((own[which], len(knots) + place, weight))
                knots += [(name, one) for one in distinct.tolist()]
        observation, knot, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = order_by(observation, len(source))
        # A knot that is both the left of some observations and the right of others must be one knot.
        numbers = {key: number for number, key in enumerate(dict.fromkeys(knots))}
        knot = np.array([numbers[key] for key in knots])[knot[order]]
        start, amount, ratio = self._knots(list(numbers), measures, sticky)
        counts = np.diff(start)[knot]
        term, entry = spans(start[knot], counts), order[owners(counts)]
        return SmileTerms(
            observation[entry], amount.take(term) * weight[entry], ratio.take(term), term, is_split
        )

    def smile(self, name: int, years: float) -> Smile:
        """The terms of one observation."""
        vols = self._vols
        if not vols.surface_of[name]:
            return Smile(np.ones(1), np.ones(1))
        surface, expiry = vols.surfaces[vols.surface_of[name]].surface, vols.smile_years[name]
        return surface.observed(years) if np.isnan(expiry) else surface.at(expiry)

    def prices_under_smiles(self) -> Bools:
        """Per price quote: the forward of some smile depends on it."""
        smiled = np.array([quote for quote, own in enumerate(self._vols.expiries) if own.points], np.int64)
        under = np.zeros(len(self._prices.levels), bool)
        under[self._log_forwards(smiled, ["delta"])["delta"].quote] = True
        return under

    def warn_of_miss(self, name: int, pillar: int) -> None:
        surface, quotes = self._vols.surfaces[name]
        if abs(miss := _worst_miss(surface.pillars[pillar])) > WARNED_MISS:
            date = show_day(self._prices.quotes.today, self._vols.expiries[quotes[pillar]].day)  # type: ignore[arg-type]
            warn(
                f"the smile of {self._directory.show(name)} for {date} is fitted up to {100 * abs(miss):.1f} "
                "vol points from its quotes, which may be noisy or allow arbitrage; see market.smiles()"
            )

    def _blend(self, name: int, time: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Which observations take a smile, its time, and its weight."""
        vols, everyone = self._vols, np.arange(len(time))
        if not np.isnan(expiry := vols.smile_years[name]):
            yield everyone, np.full(len(time), expiry), np.ones(len(time))
            return
        surface = vols.surfaces[name].surface
        left, right, share = surface.blend(time)
        yield everyone, surface.knots[left], 1 - share
        yield everyone[share > 0], surface.knots[right[share > 0]], share[share > 0]

    def _knots(
        self, knots: list[tuple[int, float]], measures: Collection[str], sticky: Sticky
    ) -> tuple[Ints, Tracked, Tracked]:
        """Where each knot's terms start, and their amounts and ratios."""
        vols, directions = self._vols, self._directions(measures, sticky)
        smiles, first = [Smile(np.ones(1), np.ones(1))], 1
        found: dict[Direction, list[tuple[np.ndarray, ...]]] = {direction: [] for direction in directions}
        for name, years in knots[1:]:
            owner, is_contract = int(vols.surface_of[name]), not np.isnan(vols.smile_years[name])
            surface, quotes = vols.surfaces[owner]
            smile, slopes = _terms_at(surface, years, is_contract, tuple(directions))
            for pillar in _pillars_around(surface, years):
                self.warn_of_miss(owner, pillar)
            terms = first + np.arange(len(smile.amount))
            for slope in slopes:
                quote = np.full(len(terms), quotes[slope.pillar])
                found[slope.direction].append((terms, quote, slope.amount, slope.ratio))
            smiles.append(smile)
            first += len(terms)
        tracked = []
        for field in range(2):
            moves = {
                direction: Links.join(Links(term, quote, changes[field]) for term, quote, *changes in own)
                for direction, own in found.items()
            }
            values = np.concatenate([smile[field] for smile in smiles])
            tracked.append(Tracked(values, self._by_measure(moves, measures, sticky)))
        return starts_of(np.array([len(smile.amount) for smile in smiles])), tracked[0], tracked[1]

    def _directions(self, measures: Collection[str], sticky: Sticky) -> list[Direction]:
        follows_prices = sticky != "moneyness" and ("delta" in measures or "rho" in measures)
        return [DIRECTIONS[name] for name in DIRECTIONS if name in measures] + [
            Direction.FORWARD
        ] * follows_prices

    def _by_measure(self, moves: dict[Direction, Links], measures: Collection[str], sticky: Sticky) -> Slopes:
        """From links to the moves of expiries. That of a forward goes on to its prices and rates."""
        slopes = {name: moves[direction] for name, direction in DIRECTIONS.items() if direction in moves}
        if (links := moves.get(Direction.FORWARD)) is None:
            return slopes
        if sticky == "quotes":
            links = links.only(np.array([own.by_strike for own in self._vols.expiries], bool)[links.quote])
        used, place = np.unique(links.quote, return_inverse=True)
        forwards = self._log_forwards(used, {"delta", "rho"} & {*measures})
        return joined(
            slopes, {name: links._replace(quote=place).through(own) for name, own in forwards.items()}
        )

    def _log_forwards(self, quote: Ints, measures: Collection[str]) -> Slopes:
        quotes = self._vols.quotes
        name = np.array([self._directory.ids[quotes.factors[one]] for one in quote.tolist()], np.int64)
        forward = self._prices.under_options(name, np.array(quotes.days)[quote], measures)
        return (forward * np.nan_to_num(1 / forward.value)).slopes


def _terms_at(
    surface: Surface, years: float, is_contract: bool, directions: tuple[Direction, ...]
) -> tuple[Smile, tuple]:
    if is_contract:
        return surface.slopes_at(years, directions) if directions else (surface.at(years), ())
    knot = int(np.searchsorted(surface.knots, years))
    return surface.slopes_of_knot(knot, directions) if directions else (surface.knot(knot), ())


def _pillars_around(surface: Surface, years: float) -> range:
    times = [pillar.years for pillar in surface.pillars]
    near = 0.5 / DAYS_PER_YEAR
    first, last = np.searchsorted(times, [years + near, years - near])
    return range(max(first - 1, 0), min(last + 1, len(times)))


@functools.lru_cache(_REMEMBERED)
def _worst_miss(points: Points) -> float:
    return Surface([points]).worst_miss(0)[1]


@functools.lru_cache(_REMEMBERED)
def _at_the_money_slope(points: Points | None, direction: Direction) -> float:
    return float(direction == Direction.LEVEL) if points is None else points.at_the_money_slope(direction)
