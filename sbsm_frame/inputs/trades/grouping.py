"""Rows that differ only in the terms of the option, or in the size of the position, share one structure."""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.inputs.trades.columns import PER_OPTION


class Groups(NamedTuple):
    structure: Ints  # per row, numbered in order of appearance; -1 for a row whose structure is at fault
    first: Ints  # per structure: its first row


def group(book: Book) -> Groups:
    """Find the structures, by exact equality of every column that is not `PER_OPTION`.

    A fault in one of those leaves the structure whole, so that what its market lacks can be found as well.
    """
    if len(book) == 1 and not len(book.faults):
        return Groups(np.zeros(1, np.int64), np.zeros(1, np.int64))
    columns = {id(column): column for name, column in book.columns().items() if name not in PER_OPTION}
    keys = [getattr(column, "code", column) for column in columns.values()]
    keys = [key.astype(np.int64) if key.dtype == bool else key for key in keys]
    if not len(book.faults):
        return Groups(*distinct_rows(keys, len(book)))
    structural = np.array([column not in PER_OPTION for column in book.faults.column])
    sound = np.flatnonzero(~book.faults.only(structural).mask(len(book)))
    code, first = distinct_rows([key[sound] for key in keys], len(sound))
    structure = np.full(len(book), -1)
    structure[sound] = code
    return Groups(structure, sound[first])
