"""The chain rule: arrays that carry their sparse derivatives by the quotes that they were computed from.

Everything between a quote and a price is written once, in this arithmetic. With no derivatives wanted it
costs what plain NumPy does. Derivatives are kept by measure, such as "delta" or "vega", and each measure
numbers its own quotes. "gamma" holds the second derivatives by the quotes of "delta", each pair once.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import number_within, order_by, owners, run_starts, spans, sums

NO_QUOTE = -1
_PAIR_BITS = 31


def pair_key(first: Ints, second: Ints) -> Ints:
    """Two quotes as one, for "gamma"."""
    return first << _PAIR_BITS | second


def pair_of(key: Ints) -> tuple[Ints, Ints]:
    return key >> _PAIR_BITS, key & (1 << _PAIR_BITS) - 1


class Links(NamedTuple):
    """Says that each `item` moves by `coefficient` per unit of its `quote`. Items do not fall."""

    item: Ints
    quote: Ints
    coefficient: Floats
    repeats: bool = False  # an item may have a quote more than once; the coefficients then add up

    @classmethod
    def of(cls, item: Ints, *sides: tuple[Ints, Floats]) -> "Links":
        """From a (quote, coefficient) per item and side; `NO_QUOTE` leaves that link out."""
        sides = tuple(side for side in sides if (side[0] != NO_QUOTE).any()) or sides[:1]
        quote, coefficient = sides[0]
        if len(sides) > 1:
            quote, coefficient = (np.column_stack(column).ravel() for column in zip(*sides, strict=True))
            item = np.repeat(item, len(sides))
        links, linked = cls(item, quote, coefficient, len(sides) > 1), quote != NO_QUOTE
        return links if linked.all() else links.only(linked)

    @classmethod
    def join(cls, parts: Iterable["Links"]) -> "Links":
        found = [part for part in parts if len(part.item)]
        if len(found) < 2:
            return found[0] if found else NO_LINKS
        item, quote, coefficient = (np.concatenate([part[n] for part in found]) for n in range(3))
        return cls(item, quote, coefficient, True).in_order()

    def in_order(self) -> "Links":
        return self.only(order_by(self.item, 0))

    def only(self, kept: Bools | Ints) -> "Links":
        return Links(self.item[kept], self.quote[kept], self.coefficient[kept], self.repeats)

    def scaled(self, factor: Floats | float) -> "Links":
        """`factor` is one number, or one per item."""
        own = factor[self.item] if isinstance(factor, np.ndarray) else factor
        return self._replace(coefficient=self.coefficient * own)

    def take(self, items: Ints) -> "Links":
        """The links of these items, renumbered by their place in `items`."""
        if not len(self.item):
            return self
        start = run_starts(self.item, int(items.max(initial=0)) + 1)
        counts = start[items + 1] - start[items]
        link = spans(start[items], counts)
        return Links(owners(counts), self.quote[link], self.coefficient[link], self.repeats)

    def through(self, inner: "Links") -> "Links":
        """For links whose quotes are the items of `inner`: the links to its quotes."""
        found = inner.take(self.quote).scaled(self.coefficient)
        return Links(self.item[found.item], found.quote, found.coefficient, True)

    def merged(self, paired: bool = False) -> "Links":
        """One link for each item and quote, in order of first appearance."""
        if not self.repeats or not len(self.item):
            return self
        key = self.quote
        if paired:
            first, second = pair_of(key)
            key = np.unique(
                pair_key(np.minimum(first, second), np.maximum(first, second)), return_inverse=True
            )[1]
        found = number_within(self.item, int(self.item[-1]) + 1, key)
        quote = found.keys
        if paired:
            quote[found.position[::-1]] = self.quote[::-1]
        return Links(owners(found.counts), quote, sums(found.position, self.coefficient, len(quote)))


NO_LINKS = Links(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
Slopes = Mapping[str, Links]


def joined(*parts: Slopes) -> dict[str, Links]:
    measures = dict.fromkeys(measure for part in parts for measure in part)
    return {measure: Links.join(part[measure] for part in parts if measure in part) for measure in measures}


def _crossed(left: Links, right: Links) -> Links:
    """What the product rule adds to the second derivatives."""
    found = right.take(left.item).scaled(left.coefficient)
    first, second = left.quote[found.item], found.quote
    return Links(
        left.item[found.item], pair_key(first, second), found.coefficient * (1 + (first == second)), True
    )


class Tracked:
    """Values with their derivatives. Second ones are followed if an operand has "gamma", even empty."""

    __slots__ = ("slopes", "value")
    __array_ufunc__ = None  # so that an array on the left defers to this class

    def __init__(self, value: Floats, slopes: Slopes | None = None) -> None:
        self.value, self.slopes = value, slopes or {}

    @classmethod
    def placed(cls, filling: Floats, parts: Sequence[tuple[Ints, "Tracked"]]) -> "Tracked":
        """Each part at its rising positions. `filling` has the other values, and is written to."""
        for positions, part in parts:
            filling[positions] = part.value
        moved = (
            {measure: links._replace(item=positions[links.item]) for measure, links in part.slopes.items()}
            for positions, part in parts
        )
        return cls(filling, joined(*moved))

    def _scaled(self, factor: Floats | float) -> dict[str, Links]:
        return {measure: links.scaled(factor) for measure, links in self.slopes.items()}

    def __mul__(self, other: "Tracked | Floats | float") -> "Tracked":
        if not isinstance(other, Tracked):
            return Tracked(self.value * other, self._scaled(other))
        parts = [self._scaled(other.value), other._scaled(self.value)]
        if "gamma" in self.slopes or "gamma" in other.slopes:
            parts.append({"gamma": _crossed(*(side.slopes.get("delta", NO_LINKS) for side in (self, other)))})
        return Tracked(self.value * other.value, joined(*parts))

    def __add__(self, other: "Tracked | Floats | float") -> "Tracked":
        if not isinstance(other, Tracked):
            return Tracked(self.value + other, self.slopes)
        return Tracked(self.value + other.value, joined(self.slopes, other.slopes))

    __rmul__, __radd__ = __mul__, __add__

    def _through(self, value: Floats, slope: Floats, bend: Floats) -> "Tracked":
        """A function of the values, given with its first two derivatives."""
        parts = [self._scaled(slope)]
        if "gamma" in self.slopes:
            delta = self.slopes.get("delta", NO_LINKS)
            parts.append({"gamma": _crossed(delta, delta).scaled(bend / 2)})
        return Tracked(value, joined(*parts))

    def exp(self) -> "Tracked":
        value = np.exp(self.value)
        return self._through(value, value, value)

    def power(self, exponent: Floats) -> "Tracked":
        value = self.value**exponent
        slope = exponent * value / self.value
        return self._through(value, slope, (exponent - 1) * slope / self.value)

    def take(self, items: Ints) -> "Tracked":
        return Tracked(
            self.value[items], {measure: links.take(items) for measure, links in self.slopes.items()}
        )

    def sums(self, owner: Ints, runs: int) -> "Tracked":
        """Each run's sum. Owners must not fall."""
        slopes = {
            measure: links._replace(item=owner[links.item], repeats=True).merged(measure == "gamma")
            for measure, links in self.slopes.items()
        }
        return Tracked(sums(owner, self.value, runs), slopes)
