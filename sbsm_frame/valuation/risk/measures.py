"""One chunk's risk: asks the engine for derivatives, and carries them over to the quotes."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbsm_frame import engine
from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import (
    Numbering,
    number_within,
    order_by,
    owners,
    run_starts,
    spans,
    starts_of,
    sums,
    triangle,
)
from sbsm_frame.engine.types import Prices, Readouts
from sbsm_frame.valuation.chunks import Chunk
from sbsm_frame.valuation.job import Job
from sbsm_frame.valuation.risk.links import NO_LINKS, Links, links_of
from sbsm_frame.valuation.terms import Terms, terms_of


class Rows(NamedTuple):
    """One measure of a chunk's options, per unit of trade and of quote, discounted."""

    option: Ints  # does not fall
    value: Floats
    quote: Ints | None = None
    quote_b: Ints | None = None


class Slots(NamedTuple):
    """Links from observations, with a slot for each quote that a structure reads."""

    links: Links
    numbering: Numbering
    first: Ints  # per structure: where these slots begin among all of its slots


class ChunkRisk:
    """Has one method per measure. Only those asked for at the start may be called."""

    def __init__(self, job: Job, chunk: Chunk, measures: Collection[str]) -> None:
        self._job, self._chunk = job, chunk
        self.terms = terms = terms_of(job, chunk, job.resolve(chunk))
        inputs = terms.resolved.structures, terms.options, job.context.method
        self.prices: Prices
        self.doubtful: Ints = terms.rows[:0]  # rows whose second-order risks may be far off
        if set(measures) <= {"theta"}:
            self.prices = engine.price(*inputs)
            return

        self._links = links = links_of(terms)
        self._slot_count = np.zeros(len(terms.resolved.scale), np.int64)
        self._prices = self._add_slots(links.prices() if {"delta", "gamma"} & {*measures} else NO_LINKS)
        self._bends = self._add_slots(links.bends() if "gamma" in measures else NO_LINKS)
        self._carry = self._add_slots(links.carry() if "rho" in measures else NO_LINKS)
        readouts = self._readouts(self._prices.numbering.counts * ("gamma" in measures))
        self._found = engine.sensitivities(*inputs, readouts, bool({"vega", "correlation"} & {*measures}))
        self.prices = self._found.prices
        if {"gamma", "vega", "correlation"} & {*measures}:
            self.doubtful = terms.rows[self._found.doubtful > 0]

    def delta(self) -> Rows:
        option, key, value = self._slot_values(self._prices)
        return Rows(option, value, self._prices.numbering.keys[key])

    def gamma(self) -> Rows:
        numbering, structure = self._prices.numbering, self.terms.structure
        pairs = numbering.counts * (numbering.counts + 1) // 2
        one, other = triangle(numbering.counts, diagonal=True)
        pair, option = spans(starts_of(pairs)[structure], pairs[structure]), owners(pairs[structure])
        value = self._found.gamma * self.terms.discount[option]
        if len(self._bends.links.item):
            self._add_bends(value, starts_of(pairs[structure]))
        return Rows(option, value, numbering.keys[one][pair], numbering.keys[other][pair])

    def vega(self) -> Rows:
        structures = self.terms.resolved.structures
        return self._chain(
            self._found.vega, structures.piece_start[structures.driver_start], self._links.vols()
        )

    def correlation(self) -> Rows:
        drivers = np.diff(self.terms.resolved.structures.driver_start)
        links, first, second = self._links.correlations()
        rows = self._chain(self._found.correlation, starts_of(drivers * (drivers - 1) // 2), links)
        return Rows(rows.option, rows.value, first[rows.quote], second[rows.quote])

    def rho(self) -> Rows:
        option, key, through_forwards = self._slot_values(self._carry)
        paid = self._links.discounting()
        through_payment = -paid.coefficient * (self.prices.price * self.terms.discount)[paid.item]
        option = np.r_[option, paid.item]
        order = order_by(option, len(self.terms.rows))
        quote = np.r_[self._carry.numbering.keys[key], paid.quote]
        return self._collect(option[order], quote[order], np.r_[through_forwards, through_payment][order])

    def theta(self) -> Rows:
        job, today = self._job, self.terms
        later = terms_of(job, self._chunk, job.resolve(self._chunk, job.context.next_day()))
        value = np.full(len(today.rows), np.nan)
        # A row's place today, or -1 if it can be priced only on the next day.
        place = np.arange(len(value)) if np.array_equal(today.rows, later.rows) else _places(later, today)
        held = self.prices.rules.take(place)
        prices = engine.price(later.resolved.structures, later.options, job.context.method, held)
        value[place[place >= 0]] = (prices.price * later.discount)[place >= 0]
        return Rows(np.arange(len(value)), value - self.prices.price * today.discount)

    def _add_slots(self, links: Links) -> Slots:
        structure = self.terms.resolved.open.structure[links.item]
        slots = Slots(links, number_within(structure, len(self._slot_count), links.quote), self._slot_count)
        self._slot_count = self._slot_count + slots.numbering.counts
        return slots

    def _readouts(self, gamma_slots: Ints) -> Readouts:
        structure = self.terms.resolved.open.structure
        kinds = [slots for slots in (self._prices, self._bends, self._carry) if len(slots.links.item)]
        entries = [
            (
                links.item,
                numbering.position + (first - numbering.start[:-1])[structure[links.item]],
                links.coefficient,
            )
            for links, numbering, first in kinds or [self._prices]
        ]
        item, slot, coefficient = (np.concatenate(column) for column in zip(*entries, strict=True))
        if len(entries) > 1:
            order = order_by(item, len(structure))
            slot, coefficient = slot[order], coefficient[order]
        return Readouts(self._slot_count, gamma_slots, run_starts(item, len(structure)), slot, coefficient)

    @cached_property
    def _block_start(self) -> Ints:
        return starts_of(self._slot_count[self.terms.structure])[:-1]

    def _slot_values(self, slots: Slots) -> tuple[Ints, Ints, Floats]:
        """Per option and slot: the option, the slot's place in `keys`, and the derivative."""
        structure = self.terms.structure
        counts = slots.numbering.counts[structure]
        option = owners(counts)
        value = self._found.delta[spans(self._block_start + slots.first[structure], counts)]
        return option, spans(slots.numbering.start[structure], counts), value * self.terms.discount[option]

    def _add_bends(self, gamma: Floats, gamma_start: Ints) -> None:
        """A log-linear forward is not linear in its pillars, which adds delta times its own curvature."""
        segments = self.terms.resolved.legs.context.curves.prices.segments
        prices, bends = self._prices, self._bends
        # Each of these observations has two links to prices: to the earlier pillar, then to the later.
        link = np.empty(len(bends.numbering.keys), np.int64)
        link[bends.numbering.position] = np.searchsorted(prices.links.item, bends.links.item)
        option, key, value = self._slot_values(bends)
        structure, segment = self.terms.structure[option], bends.numbering.keys[key]
        count, first = prices.numbering.counts[structure], prices.numbering.start[structure]
        left, right = (prices.numbering.position[link[key] + side] - first for side in (0, 1))
        a, b = segments.left_base[segment], segments.base[segment]
        for i, j, factor in (
            (left, left, -1 / (a * a)),
            (left, right, 1 / (a * b)),
            (right, right, -1 / (b * b)),
        ):
            low, high = np.minimum(i, j), np.maximum(i, j)
            np.add.at(gamma, gamma_start[option] + low * count - low * (low + 1) // 2 + high, value * factor)

    def _chain(self, blocks: Floats, item_start: Ints, links: Links) -> Rows:
        """Carry derivatives by items, in one block per option, over to the quotes that the items follow."""
        structure = self.terms.structure
        link_start = np.searchsorted(links.item, item_start)
        counts = np.diff(link_start)[structure]
        link, option = spans(link_start[structure], counts), owners(counts)
        offset = starts_of(np.diff(item_start)[structure])[:-1] - item_start[structure]
        value = blocks[offset[option] + links.item[link]] * links.coefficient[link]
        return self._collect(option, links.quote[link], value * self.terms.discount[option])

    def _collect(self, option: Ints, quote: Ints, value: Floats) -> Rows:
        """One row for each option and quote."""
        found = number_within(option, len(self.terms.rows), quote)
        return Rows(owners(found.counts), sums(found.position, value, len(found.keys)), found.keys)


def _places(later: Terms, today: Terms) -> Ints:
    _, in_later, in_today = np.intersect1d(later.rows, today.rows, assume_unique=True, return_indices=True)
    place = np.full(len(later.rows), -1)
    place[in_later] = in_today
    return place
