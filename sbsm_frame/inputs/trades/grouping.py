"""Rows that differ only in type, strike, quantity and payment share one structure."""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades.book import Book


class Groups(NamedTuple):
    structure: Ints  # per row, numbered in order of appearance; -1 for a row with faults
    first: Ints  # per structure: its first row


def group(book: Book) -> Groups:
    """Find the structures, by exact equality of the columns that define one."""
    lists = (
        *(book.weights, book.underlyings, book.fixing_dates, book.fixing_weights, book.observation_dates),
        *(book.spots, book.forwards, book.vols, book.dividend_yields, book.shifts, book.correlation),
    )
    columns: list[np.ndarray] = [column.code for column in lists if len(column.values)]
    columns += [book.expiry, book.rate, book.currency.code, book.average_start, book.average_end]
    columns.append(4 * book.average_frequency + 2 * book.common_days + book.floating)
    if not len(book.faults):
        return Groups(*distinct_rows(columns, len(book)))
    sound = np.flatnonzero(~book.failed)
    code, first = distinct_rows([column[sound] for column in columns], len(sound))
    structure = np.full(len(book), -1)
    structure[sound] = code
    return Groups(structure, sound[first])
