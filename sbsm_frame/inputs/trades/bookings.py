"""What a book holds, in sixteen bytes a trade, so that two days' books can be compared however large."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.ragged import places
from sbsm_frame.inputs.cells import Lists, Names
from sbsm_frame.inputs.trades.book import Book

Hashes = NDArray[np.uint64]
NO_ID = np.uint64(0)
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Bookings(NamedTuple):
    """Per trade, hashes of its id and of all that its row means, whatever the types or spelling of cells."""

    trade: Hashes
    terms: Hashes

    @classmethod
    def of(cls, book: Book, ids: pa.Array) -> "Bookings":
        texts = ids.to_numpy(zero_copy_only=False)
        trade = np.where(ids.is_valid().to_numpy(zero_copy_only=False), _hashed(texts), NO_ID)
        terms = book.failed.astype(np.uint64)
        for name, column in book.columns().items():
            if isinstance(column, Names):
                column = _hashed(np.array([*column.names, ""], object))[column.code]
            elif isinstance(column, Lists):
                values = (
                    np.array(book.names, object)[column.values] if name == "underlyings" else column.values
                )
                in_place = _hashed(_hashed(values) + places(np.diff(column.start)).astype(np.uint64))
                column = column.reduce(np.add, in_place, 0)
            terms = terms * _ODD + _hashed(column)
        return cls(trade, terms)

    @classmethod
    def indexed(cls, parts: Iterable["Bookings"]) -> "Bookings":
        """All the parts, in the order that `find` needs."""
        trade, terms = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(trade)
        return cls(trade[order], terms[order])

    def find(self, trade: Hashes) -> tuple[Ints, Ints]:
        """In an index: where each id first stands, and how often."""
        first = np.searchsorted(self.trade, trade)
        return first, np.searchsorted(self.trade, trade, "right") - first


def _hashed(values: NDArray[Any]) -> Hashes:
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, nan=np.inf)
    return pd.util.hash_array(values, categorize=False)
