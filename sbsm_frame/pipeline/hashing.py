"""64-bit hashes of Arrow rows, from their bytes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbsm_frame.core.jit import kernel

Hashes = NDArray[np.uint64]
_Bytes = tuple[NDArray[np.int64], NDArray[np.uint8]]


def hash_rows(columns: Iterable[pa.Array], row_count: int) -> Hashes:
    """Equal rows hash alike, and others almost never do. Columns of exotic types are passed over."""
    hashes = np.ones(row_count, np.uint64)
    for column in columns:
        if column.null_count < row_count and (found := _row_bytes(column)):
            _mix(hashes, *found)
    return hashes


def _row_bytes(array: pa.Array) -> _Bytes | None:
    """Where each row's bytes start, and the bytes."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return _row_bytes(array.dictionary_decode())
    if pa.types.is_fixed_size_list(kind):
        return _row_bytes(array.cast(pa.list_(kind.value_type)))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        offsets = array.offsets.to_numpy()
        items = _row_bytes(array.values[offsets[0] : offsets[-1]])
        return items and (items[0][offsets - offsets[0]], items[1])
    span = slice(array.offset, array.offset + len(array) + 1)
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        width = np.int32 if pa.types.is_string(kind) else np.int64
        offsets = np.frombuffer(array.buffers()[1], width, span.stop)[span] if len(array) else np.zeros(1)
        return offsets.astype(np.int64), _read_only(array.buffers()[2])
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind):
        size = kind.bit_width // 8
        data = _read_only(array.buffers()[1])
        if not array.null_count:
            return np.arange(span.start, span.stop) * size, data
        is_valid = array.is_valid().to_numpy(zero_copy_only=False)  # what lies under a null is arbitrary
        valid = array.drop_null()
        return np.append(0, np.cumsum(is_valid) * size), _read_only(valid.buffers()[1])
    return None


def _read_only(buffer: pa.Buffer | None) -> NDArray[np.uint8]:
    """Always read-only, so that one compiled version serves."""
    data = np.frombuffer(buffer or b"", np.uint8)
    data.flags.writeable = False
    return data


@kernel
def _mix(hashes: Hashes, start: NDArray[np.int64], data: NDArray[np.uint8]) -> None:
    odd, half = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
    for row in range(len(hashes)):
        state = hashes[row] + np.uint64(start[row + 1] - start[row])
        for word_start in range(start[row], start[row + 1], 8):
            word = np.uint64(0)
            for at in range(word_start, min(word_start + 8, start[row + 1])):
                word = (word << np.uint64(8)) | np.uint64(data[at])
            state = (state * odd ^ word) * odd
            state ^= state >> half
        hashes[row] = state * odd
