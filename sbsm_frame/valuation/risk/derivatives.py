"""The engine's step in the chain rule: from tracked amounts, vols, correlations and loadings to prices."""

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
    triangle,
)
from sbsm_frame.core.tracked import NO_LINKS, Links, Slopes, Tracked, joined, pair_key
from sbsm_frame.engine.types import Prices, Readouts
from sbsm_frame.valuation.resolve.payoffs import Payoffs


class Derivatives(NamedTuple):
    """Per entry of the payoffs."""

    prices: Prices
    worth: Tracked  # today's value to a unit of the trade
    doubts: Ints  # 0, or a key of the engine's `DOUBTS`


class Slots(NamedTuple):
    """One measure's links from the terms' amounts, with a slot for each quote that a structure reads."""

    links: Links
    quotes: Numbering
    first: Ints  # per structure: where these slots begin among all of its slots


def differentiate(payoffs: Payoffs) -> Derivatives:
    resolved, context = payoffs.resolved, payoffs.resolved.legs.context
    structures, dynamics, loading = resolved.structures, resolved.dynamics, resolved.terms.loading
    slots, slot_count = _slots(resolved.terms.amount.slopes, resolved.term_structure, len(resolved.scale))
    curved = slots["delta"].quotes.counts * ("gamma" in context.measures)
    readouts = _readouts(list(slots.values()), resolved.term_structure, slot_count, curved)
    inputs = [dynamics.vol.slopes, dynamics.pair_slopes, loading.slopes if loading else {}]
    covariance = any(len(links.item) for slopes in inputs for links in slopes.values())
    found = engine.sensitivities(structures, payoffs.options, context.method, readouts, covariance)

    structure = owners(np.diff(payoffs.options.option_start))
    block = starts_of(slot_count[structure])[:-1]
    parts: list[Slopes] = [
        {name: _read_out(found.delta, block, own, structure) for name, own in slots.items()}
    ]
    if "gamma" in context.measures:
        parts.insert(0, {"gamma": _gamma(found.gamma, slots["delta"].quotes, structure)})
    if covariance:
        drivers = np.diff(structures.driver_start)
        parts.append(
            _chained(found.vega, structures.piece_start[structures.driver_start], inputs[0], structure)
        )
        parts.append(
            _chained(found.correlation, starts_of(drivers * (drivers - 1) // 2), inputs[1], structure)
        )
        if (paths := structures.paths) is not None:
            parts.append(_chained(found.loading, paths.loading_start[paths.path_start], inputs[2], structure))

    prices, forward, doubts = (
        payoffs.per_entry(found.prices),
        Tracked(found.prices.price, joined(*parts)),
        found.doubtful,
    )
    if payoffs.option is not None:
        forward, doubts = forward.take(payoffs.option), doubts[payoffs.option]
    return Derivatives(prices, Tracked(prices.price, forward.slopes) * payoffs.worth, doubts)


def _slots(slopes: Slopes, structure: Ints, count: int) -> tuple[dict[str, Slots], Ints]:
    """Those of delta come first, as the engine gives second derivatives by the first ones."""
    slots, slot_count = {}, np.zeros(count, np.int64)
    for measure, links in ({"delta": NO_LINKS} | dict(slopes)).items():
        if measure == "gamma":  # the curvature of the amounts themselves, by pairs of quotes
            pairs, code = np.unique(links.quote, return_inverse=True)
            quotes = number_within(structure[links.item], count, code)
            quotes = quotes._replace(keys=pairs[quotes.keys])
        else:
            quotes = number_within(structure[links.item], count, links.quote)
        slots[measure], slot_count = Slots(links, quotes, slot_count), slot_count + quotes.counts
    return slots, slot_count


def _readouts(slots: list[Slots], structure: Ints, slot_count: Ints, curved: Ints) -> Readouts:
    entries = [
        (links.item, quotes.position + (first - quotes.start[:-1])[structure[links.item]], links.coefficient)
        for links, quotes, first in [own for own in slots if len(own.links.item)] or slots[:1]
    ]
    item, slot, coefficient = (np.concatenate(column) for column in zip(*entries, strict=True))
    if len(entries) > 1:
        order = order_by(item, len(structure))
        slot, coefficient = slot[order], coefficient[order]
    return Readouts(slot_count, curved, run_starts(item, len(structure)), slot, coefficient)


def _read_out(blocks: Floats, block: Ints, slots: Slots, structure: Ints) -> Links:
    counts = slots.quotes.counts[structure]
    quote = slots.quotes.keys[spans(slots.quotes.start[structure], counts)]
    return Links(owners(counts), quote, blocks[spans(block + slots.first[structure], counts)])


def _gamma(values: Floats, quotes: Numbering, structure: Ints) -> Links:
    pairs = quotes.counts * (quotes.counts + 1) // 2
    one, other = triangle(quotes.counts, diagonal=True)
    pair = spans(starts_of(pairs)[structure], pairs[structure])
    return Links(owners(pairs[structure]), pair_key(quotes.keys[one], quotes.keys[other])[pair], values)


def _chained(blocks: Floats, item_start: Ints, slopes: Slopes, structure: Ints) -> Slopes:
    """Carry derivatives by a structure's items, in one block per option, over to the items' quotes."""
    offset, chained = starts_of(np.diff(item_start)[structure])[:-1] - item_start[structure], {}
    for measure, links in slopes.items():
        link_start = np.searchsorted(links.item, item_start)
        counts = np.diff(link_start)[structure]
        link, option = spans(link_start[structure], counts), owners(counts)
        value = blocks[offset[option] + links.item[link]] * links.coefficient[link]
        chained[measure] = Links(option, links.quote[link], value, True)
    return chained
