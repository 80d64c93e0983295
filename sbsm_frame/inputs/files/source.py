"""A table that has been opened and looked over, and can now be read in pieces."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from sbsm_frame.inputs.files.location import reading

BATCH_BYTES = 64_000_000


@dataclass(frozen=True)
class Source:
    schema: pa.Schema  # of every batch
    row_count: int
    filesystem: Any  # fsspec's
    files: tuple[str, ...]  # on that filesystem, in the order they are read
    notes: tuple[str, ...]  # on how the file was understood; to be issued as InputWarning
    shown: str  # its path, without secrets
    pieces: Callable[[], Iterable[pa.Table]] = field(repr=False)  # each of a bounded size

    def batches(self, max_rows: int) -> Iterator[pa.Table]:
        """The rows in order, `max_rows` at a time, or fewer where they are wide. No batch is empty."""
        held: list[pa.Table] = []
        rows = size = 0
        with reading(self.shown):
            for piece in self.pieces():
                row_bytes = piece.nbytes // max(len(piece), 1)
                done = 0
                while done < len(piece):
                    held.append(piece.slice(done, max_rows - rows))
                    count = len(held[-1])
                    done, rows, size = done + count, rows + count, size + count * row_bytes
                    if rows == max_rows or size >= BATCH_BYTES:
                        yield pa.concat_tables(held)
                        held, rows, size = [], 0, 0
        if held:
            yield pa.concat_tables(held)

    def read(self) -> pa.Table:
        """The whole table, for one that fits in memory."""
        return pa.concat_tables([self.schema.empty_table(), *self.batches(1_000_000)]).combine_chunks()
