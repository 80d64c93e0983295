"""Exact deduplication. Arrow's hash table does the work: it compares bytes, and releases the GIL."""

import numpy as np
import pyarrow as pa

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import spans, starts_of
from sbsm_frame.inputs.cells.columns import encode
from sbsm_frame.inputs.cells.types import Lists


def number_distinct(start: Ints, words: np.ndarray) -> tuple[Ints, Ints]:
    """Number the distinct runs `words[start[i]:start[i + 1]]` in order of appearance.

    Returns each run's number, and the first run that has each number.
    """
    buffers = [None, pa.py_buffer(start * words.itemsize), pa.py_buffer(np.ascontiguousarray(words))]
    return _numbered(pa.Array.from_buffers(pa.large_binary(), len(start) - 1, buffers))


def _numbered(cells: pa.Array) -> tuple[Ints, Ints]:
    code = encode(cells).code
    return code, np.flatnonzero(np.diff(np.maximum.accumulate(code), prepend=-1))


def distinct_rows(columns: list[np.ndarray], rows: int) -> tuple[Ints, Ints]:
    """As `number_distinct`, for the rows of some columns of 8-byte values, compared bit for bit."""
    viewed = (column.view(np.int64) for column in columns if rows > 1)
    varying = [bits for bits in viewed if (bits != bits[0]).any()]
    if not varying:
        return np.zeros(rows, np.int64), np.zeros(min(rows, 1), np.int64)
    if len(varying) == 1:
        return _numbered(pa.array(varying[0]))
    return number_distinct(np.arange(rows + 1) * len(varying), np.column_stack(varying).ravel())


def distinct_lists(lengths: Ints, values: Floats, is_scalar: Bools) -> Lists:
    """Code lists that are laid end to end, none of them empty."""
    if not len(lengths):
        return Lists.absent(0)
    width, one_form = lengths[0], np.count_nonzero(is_scalar) in (0, len(lengths))
    if one_form and (lengths == width).all() and (values[width:] == values[:-width]).all():
        ones = np.ones(len(lengths), np.int64)
        return Lists(ones, np.array([0, 0, width]), values[:width].copy(), np.array([False, is_scalar[0]]))
    start = starts_of(lengths)
    code, first = number_distinct(start, values)
    if not one_form:
        code, first = distinct_rows([code, is_scalar.astype(np.int64)], len(code))
    if len(first) < len(lengths):
        lengths, is_scalar, values = (
            lengths[first],
            is_scalar[first],
            values[spans(start[first], lengths[first])],
        )
    return Lists(code + 1, starts_of(np.append(0, lengths)), values, np.append(False, is_scalar))
