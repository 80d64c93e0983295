"""The legs of a batch of structures, and the times at which they are observed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import owners, starts_of
from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.valuation.context import Context
from sbsm_frame.valuation.problems import Problems


@dataclass(frozen=True)
class Legs:
    """A batch in which all structures are priced by name, or all are inline."""

    book: Book  # one row per structure
    context: Context
    problems: Problems
    start: Ints  # per structure
    structure: Ints  # per leg
    name: Ints | None  # per leg, its id in the market

    @classmethod
    def of(cls, book: Book, context: Context) -> "Legs":
        name = context.name_ids[book.underlyings.spread(book.legs, 0)] if book.by_name[0] else None
        return cls(book, context, Problems(len(book)), starts_of(book.legs), owners(book.legs), name)

    def where(self, chosen: np.ndarray) -> Ints:
        """The legs of the chosen structures."""
        return np.flatnonzero(chosen[self.structure])


class Times(NamedTuple):
    """Observations, in order of leg."""

    leg: Ints
    time: Floats
    weight: Floats
