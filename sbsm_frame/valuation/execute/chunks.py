"""Cuts a book into chunks of whole structures: small enough to bound memory, and to share among threads."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import order_by, owners, places, spans, starts_of
from sbsm_frame.inputs.trades.book import COMPOSITE, CONTINUOUS, NO_SCHEDULE, QUANTO, Book
from sbsm_frame.limits import MAX_OBSERVATIONS
from sbsm_frame.valuation.context import Context
from sbsm_frame.valuation.schedules.strips import OptionBook

CHUNK_SIZE = 100_000  # observations, options and results; keeps a chunk's arrays near the cache
LEAST_COST, MOST_COST = 15_000.0, 500_000.0  # rough microseconds: above the overhead, below a long wait
CHUNKS_PER_THREAD = 8
SHORTEST_LADDER = 2_048  # strikes that stay together however costly, so as to share their factors

PER_YEAR = np.array([261.0, 52.0, 12.0, 261.0, 365.0])  # observations, by frequency


class Chunk(NamedTuple):
    """Its options are all inline or all by name, all composed or none, and all of strips or none."""

    rows: Ints  # positions in the book of options, by structure
    option_start: Ints  # per structure, into `rows`
    by_name: bool
    composed: bool  # they have a smile or a converted leg
    trades: int  # that end here, to show progress by

    def only(self, rows: Ints) -> "Chunk":
        kept = np.isin(self.rows, rows)
        counts = np.bincount(owners(np.diff(self.option_start))[kept])
        return self._replace(rows=self.rows[kept], option_start=starts_of(counts[counts > 0]))


class Effort(NamedTuple):
    """What will be done with each row."""

    pricings: int = 1  # its rough cost, in prices
    with_risk: bool = False  # it yields a result for every pair of its quotes


PRICE = Effort()
_BY_NAME, _COMPOSED, _STRIP = 1, 2, 4
_TERMS_COMPOSED = 4  # about how many terms an observation with a smile has


def observation_counts(book: Book, rows: Ints, context: Context) -> Floats:
    """Roughly how many observations these rows have."""
    counts = np.maximum(book.fixing_dates.take(rows).lengths, 1).astype(np.float64)
    scheduled = np.flatnonzero(book.average_frequency[rows] != NO_SCHEDULE)
    chosen = rows[scheduled]
    years = context.years(book.average_end[chosen]) - context.years(book.average_start[chosen])
    counts[scheduled] += np.fmax(years, 0.0) * PER_YEAR[book.average_frequency[chosen]]
    counts = np.minimum(counts * book.legs[rows], MAX_OBSERVATIONS)
    # A continuous average takes more times as the tolerance tightens.
    fine = scheduled[book.average_frequency[chosen] == CONTINUOUS]
    counts[fine] += book.legs[rows[fine]] * min(0.5 / np.sqrt(context.method.tol), 60_000)
    return counts


def structure_costs(legs: Ints, observations: Floats) -> Floats:
    """Roughly the microseconds that a structure with one strike takes."""
    is_hard = (legs > 2) | ((legs > 1) & (observations > legs))
    return 2.0 + 0.15 * observations + 10.0 * (observations > legs) + is_hard * (40.0 * legs + observations)


def shares_for(threads: int, jobs: int = 1) -> int:
    """How many chunks each job should give, so that the threads finish together."""
    return 1 if threads == 1 else -(-threads * CHUNKS_PER_THREAD // jobs)


def plan_chunks(
    options: OptionBook, rows: Ints, structure: Ints, context: Context, shares: int, effort: Effort
) -> list[Chunk]:
    """Chunks of `rows`, whose structures are numbered by `structure`: about `shares`, if the size allows."""
    book, chunks = options.book, []
    kinds = (_BY_NAME * book.by_name + _STRIP * book.months + _COMPOSED * is_composed(book, context))[rows]
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        chosen, composed = kinds == kind, bool(kind & _COMPOSED)
        runs = _plan(book, rows[chosen], structure[chosen], context, shares, effort, composed)
        for own, start in runs:
            ending = np.append(options.row, -1)[own + 1] != options.row[own] if kind & _STRIP else own >= 0
            chunks.append(Chunk(own, start, bool(kind & _BY_NAME), composed, int(ending.sum())))
    return chunks


def is_composed(book: Book, context: Context) -> Bools:
    """The rows with a smile or a converted leg, whose observations are more than one term on one driver."""
    if context.market is None or not book.names:
        return np.zeros(len(book), bool)
    composed = book.by_name & ((book.fx_rule == COMPOSITE) | (book.fx_rule == QUANTO))
    has_smile = context.curves.vols.has_smile[context.name_ids]
    if context.uses_smiles and has_smile.any():
        composed |= (
            book.underlyings.reduce(np.logical_or, has_smile[book.underlyings.values], False) & ~book.linear
        )
    return composed


def _plan(
    book: Book, rows: Ints, structure: Ints, context: Context, shares: int, effort: Effort, composed: bool
) -> list[tuple[Ints, Ints]]:
    """Each chunk's rows, and where its structures start among them."""
    if len(rows) == 1:
        return [(rows, np.arange(2))]
    strikes = np.bincount(structure)
    rows = rows[order_by(structure, len(strikes))]
    strikes = strikes[strikes > 0]
    start = starts_of(strikes)[:-1]
    # Each kind of schedule has its own overhead in a chunk, so keep like with like.
    order = np.argsort(-book.average_frequency[rows[start]].astype(np.int8), kind="stable")
    first, strikes = rows[start[order]], strikes[order]
    rows = rows[spans(start[order], strikes)]
    legs, observations = (
        book.legs[first],
        observation_counts(book, first, context) * _TERMS_COMPOSED**composed,
    )

    tightness = max(1e-6 / context.method.tol, 1.0) ** 0.3
    cost = structure_costs(legs, observations) * effort.pricings * tightness
    strike_cost = cost / 8
    budget = min(max(float((cost + strike_cost * strikes).sum()) / shares, LEAST_COST), MOST_COST) + 1
    # Under a futures strip, about one observation in twenty brings another contract.
    drivers = legs + observations / 20 if book.underlyings.code[rows[0]] else legs
    strike_size = 1.0 + drivers / 2 + drivers * drivers / 8 if effort.with_risk else np.ones(len(legs))
    load = np.maximum((observations + drivers * drivers / 4) / CHUNK_SIZE, cost / budget)
    strike_load = np.maximum(strike_size / CHUNK_SIZE, strike_cost / budget)

    longest = np.minimum(np.maximum(1 / strike_load, SHORTEST_LADDER), CHUNK_SIZE / strike_size + 1).astype(
        np.int64
    )
    if (strikes > longest).any():
        parts = -(-strikes // longest)
        whole = owners(parts)
        strikes = np.minimum(strikes[whole] - places(parts) * longest[whole], longest[whole])
        load, strike_load = load[whole], strike_load[whole]

    load = load + strike_load * strikes
    cuts = [0, *(np.flatnonzero(np.diff((np.cumsum(load) - load).astype(np.int64))) + 1).tolist(), len(load)]
    start = starts_of(strikes)
    return [(rows[start[a] : start[b]], start[a : b + 1] - start[a]) for a, b in pairwise(cuts)]
