"""Risk rows, coded, on their way from chunks of options to the order of the book."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import spans, starts_of, sums
from sbsm_frame.core.threads import in_threads
from sbsm_frame.core.tracked import pair_of
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.valuation.execute.job import Job
from sbsm_frame.valuation.legs.inline import inline_quotes
from sbsm_frame.valuation.risk.measures import MEASURES, UNITS, ChunkRisk

NO_LABEL = -1
Codes = NDArray[np.int32]


class Labels:
    """Numbers the factor and pillar of every quote, inline or the market's, of every measure."""

    def __init__(self, job: Job, measures: tuple[str, ...]) -> None:
        book, context = job.book, job.context
        most_legs = int(book.legs[~book.by_name & ~book.failed].max(initial=0))
        self.quotes = {(False, name): inline_quotes(name, most_legs) for name in measures}
        if context.market is not None and book.names:
            self.quotes |= {(True, name): context.curves.quotes(name) for name in measures}
        sizes = np.array([len(quotes.factors) for quotes in self.quotes.values()])
        self._first = dict(zip(self.quotes, starts_of(sizes).tolist(), strict=False))
        factors = [factor for quotes in self.quotes.values() for factor in quotes.factors]
        dates = [*(quotes.dates() for quotes in self.quotes.values()), np.array(["NaT"], "datetime64[D]")]
        self._factors = pa.array([*factors, None], pa.string()).dictionary_encode()
        self._pillars = pa.array(np.concatenate(dates), from_pandas=True)

    def of(self, by_name: bool, measure: str, quote: Ints) -> list[Ints]:
        """No label, one or two for each quote."""
        first, pairs = self._first[by_name, measure], self.quotes[by_name, measure].pairs
        if measure == "theta":
            return []
        sides = (
            pair_of(quote) if measure == "gamma" else [side[quote] for side in pairs] if pairs else [quote]
        )
        return [side + first for side in sides]

    def decode(self, label: Codes) -> tuple[pa.Array, pa.Array]:
        label = np.where(label == NO_LABEL, np.int32(len(self._factors) - 1), label)
        return self._factors.take(label), self._pillars.take(label)


class Rows(NamedTuple):
    """Those of one owner, an option or a trade, stand together and in order of measure."""

    owner: Ints
    counts: Ints  # per owner
    measure: Codes
    label: Codes
    label_b: Codes
    value: Floats

    @classmethod
    def blank(cls, owner: Ints, counts: Ints) -> "Rows":
        size = counts.sum()
        label, label_b = np.full((2, size), NO_LABEL, np.int32)
        return cls(owner, counts, np.empty(size, np.int32), label, label_b, np.full(size, np.nan))

    @classmethod
    def of(cls, risk: ChunkRisk, quantity: Floats, by_name: bool, labels: Labels) -> "Rows":
        options = risk.payoffs.rows
        counts = [np.bincount(links.item, minlength=len(options)) for links in risk.links.values()]
        rows, quantity = cls.blank(options, np.sum(counts, axis=0)), quantity[options]
        first = starts_of(rows.counts)[:-1]
        for (name, links), count in zip(risk.links.items(), counts, strict=True):
            place, first = spans(first, count), first + count
            rows.measure[place] = MEASURES.index(name)
            rows.value[place] = links.coefficient * (UNITS[name] * quantity)[links.item] + 0.0
            for column, label in zip(
                (rows.label, rows.label_b), labels.of(by_name, name, links.quote), strict=False
            ):
                column[place] = label
        return rows

    @property
    def columns(self) -> list[np.ndarray]:
        """Those with an entry per row."""
        return [self.measure, self.label, self.label_b, self.value]

    def only(self, chosen: Bools) -> "Rows":
        """`chosen` is per owner."""
        if chosen.all():
            return self
        kept = np.repeat(chosen, self.counts)
        return Rows(self.owner[chosen], self.counts[chosen], *(column[kept] for column in self.columns))

    def netted(self, trade: Ints) -> "Rows":
        """The rows of options in their order, added up by trade."""
        owner = np.repeat(trade[self.owner], self.counts)
        order = np.argsort(owner * len(MEASURES) + self.measure, kind="stable")
        owner, measure, label, label_b, value = (column[order] for column in (owner, *self.columns))
        low, high = (pick(label, label_b).astype(np.int64) for pick in (np.minimum, np.maximum))
        code, first = distinct_rows(
            [owner * len(MEASURES) + measure, low << 32 | high & 0xFFFFFFFF], len(owner)
        )
        trades, counts = np.unique(owner[first], return_counts=True)
        return Rows(
            trades, counts, measure[first], label[first], label_b[first], sums(code, value, len(first))
        )


def in_order(parts: list[Rows], count: int, threads: int) -> Rows:
    """As one, for owners from 0 to `count`. Empties the list, to give its memory back."""
    counts = np.zeros(count, np.int64)
    for part in parts:
        counts[part.owner] += part.counts
    whole, start = Rows.blank(np.arange(count), counts), starts_of(counts)

    def scatter(part: Rows) -> None:
        place = spans(start[part.owner], part.counts)
        for column, own in zip(whole.columns, part.columns, strict=True):
            column[place] = own

    in_threads(scatter, parts, threads)
    parts.clear()
    return whole
