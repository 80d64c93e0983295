"""How a batch's engine inputs move with quotes: once for inline rows, once for rows priced by name.

A quote is a number: one of the market's `Quotes`, or in an inline row `RATE` or `FIRST_LEG` plus a leg.
"""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import places, triangle
from sbsm_frame.market.curves.common import NO_QUOTE
from sbsm_frame.valuation.dynamics import pair_cells
from sbsm_frame.valuation.inline import quoted_prices
from sbsm_frame.valuation.terms import Terms

RATE, FIRST_LEG = 0, 1


class Links(NamedTuple):
    """Says that each `item` moves by `coefficient` per unit of its `quote`. Items do not fall."""

    item: Ints
    quote: Ints
    coefficient: Floats

    @classmethod
    def of(cls, item: Ints, *sides: tuple[Ints, Floats]) -> "Links":
        """From a (quote, coefficient) per item and side; `NO_QUOTE` leaves that link out."""
        sides = tuple(side for side in sides if (side[0] != NO_QUOTE).any()) or sides[:1]
        if len(sides) == 1:
            quote, coefficient = sides[0]
        else:
            quote, coefficient = (np.column_stack(column).ravel() for column in zip(*sides, strict=True))
            item = np.repeat(item, len(sides))
        linked = quote != NO_QUOTE
        return (
            cls(item, quote, coefficient)
            if linked.all()
            else cls(item[linked], quote[linked], coefficient[linked])
        )


NO_LINKS = Links(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class InlineLinks:
    def __init__(self, terms: Terms) -> None:
        self._terms, self._legs, self._open = terms, terms.resolved.legs, terms.resolved.open
        self._leg_quote = FIRST_LEG + places(self._legs.book.legs)
        self._price, carry = quoted_prices(self._legs)
        self._per_price = self._open.weight * np.exp(carry[self._open.leg] * self._open.time)

    def prices(self) -> Links:
        """Observations' amounts by spots and forwards."""
        return Links(np.arange(len(self._per_price)), self._leg_quote[self._open.leg], self._per_price)

    def bends(self) -> Links:
        return NO_LINKS

    def carry(self) -> Links:
        """Observations' amounts by rates."""
        grown = np.flatnonzero(self._legs.book.spots.given[self._open.structure])
        per_rate = self._per_price * self._price[self._open.leg] * self._open.time
        return Links(grown, np.full(len(grown), RATE), per_rate[grown])

    def discounting(self) -> Links:
        """Minus the options' log discount factors by rates."""
        payment = self._terms.payment
        return Links(np.arange(len(payment)), np.full(len(payment), RATE), payment)

    def vols(self) -> Links:
        """Forward-vol pieces by vols."""
        return Links(np.arange(len(self._leg_quote)), self._leg_quote, np.ones(len(self._leg_quote)))

    def correlations(self) -> tuple[Links, Ints, Ints]:
        """Pairs of drivers by quoted pairs, and each quoted pair's two names."""
        one, other = (
            self._leg_quote[side] - FIRST_LEG for side in triangle(self._legs.book.legs, diagonal=False)
        )
        second, first = np.tril_indices(self._legs.book.legs.max(), -1)
        links = Links(np.arange(len(one)), other * (other - 1) // 2 + one, np.ones(len(one)))
        return links, FIRST_LEG + first, FIRST_LEG + second


class MarketLinks:
    """The same links as `InlineLinks`, to the market's quotes."""

    def __init__(self, terms: Terms) -> None:
        resolved = terms.resolved
        assert resolved.sources is not None
        self._terms, self._sources, self._open = terms, resolved.sources, resolved.open
        self._curves = resolved.legs.context.curves
        self._segments = segments = self._curves.prices.segments
        # Between two forward pillars A and B, forward + shift is A^share * B^(1 - share).
        self._between = np.flatnonzero(segments.left_quote[self._open.segment] != NO_QUOTE)
        segment = self._open.segment[self._between]
        share = (segments.anchor[segment] - self._open.time[self._between]) / segments.length[segment]
        self._between, self._share = self._between[share > 0], share[share > 0]

    def prices(self) -> Links:
        observed, segments, between = self._open, self._segments, self._between
        growth = self._curves.prices.growth(observed.segment, observed.time)
        per_right = observed.weight * growth * segments.per_quote[observed.segment]
        item, right = np.arange(len(per_right)), segments.quote[observed.segment]
        if not len(between):
            return Links(item, right, per_right)
        segment = observed.segment[between]
        left, per_left = np.full(len(item), NO_QUOTE), np.zeros(len(item))
        left[between] = segments.left_quote[segment]
        per_left[between] = (
            self._share * self._terms.resolved.structures.amount[between] / segments.left_base[segment]
        )
        per_right[between] *= 1 - self._share
        right[between[self._share >= 1]] = NO_QUOTE
        return Links.of(item, (left, per_left), (right, per_right))

    def bends(self) -> Links:
        """The curvature of log-linear interpolation, by segment: the amounts' cross derivative times A B."""
        item, share = self._between[self._share < 1], self._share[self._share < 1]
        return Links(
            item, self._open.segment[item], share * (1 - share) * self._terms.resolved.structures.amount[item]
        )

    def carry(self) -> Links:
        observed = self._open
        grown = np.flatnonzero(self._segments.carried[observed.segment])
        forward = observed.level[grown] - self._segments.added[observed.segment[grown]]
        amount = observed.weight[grown] * forward
        sides = self._curves.rates.exposure(
            self._sources.currency[observed.structure[grown]], observed.time[grown]
        )
        return Links.of(grown, *((quote, amount * exposure) for quote, exposure in sides))

    def discounting(self) -> Links:
        terms = self._terms
        sides = self._curves.rates.exposure(self._sources.currency[terms.structure], terms.payment)
        return Links.of(np.arange(len(terms.rows)), *sides)

    def vols(self) -> Links:
        pieces, used = self._curves.vols.pieces, self._sources.piece
        sides = (
            (pieces.left_quote[used], pieces.per_left[used]),
            (pieces.right_quote[used], pieces.per_right[used]),
        )
        return Links.of(np.arange(len(used)), *sides)

    def correlations(self) -> tuple[Links, Ints, Ints]:
        cells, quoted = self._sources.cells, self._curves.correlations
        cell = pair_cells(np.diff(self._terms.resolved.structures.driver_start), cells.at)[-1]
        links = Links.of(np.arange(len(cell)), (np.maximum(cells.pair[cell], NO_QUOTE), cells.decay[cell]))
        return links, quoted.first, quoted.second


def links_of(terms: Terms) -> InlineLinks | MarketLinks:
    return InlineLinks(terms) if terms.resolved.sources is None else MarketLinks(terms)
