"""Trades with a problem, counted by cause, in a size that does not grow with the book."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Ints

MOST_CAUSES = 500
EXAMPLES = 3
NUMBER = r"-?\b\d[\d.,e+-]*"  # messages that differ only in a number or a date have one cause


@dataclass
class Cause:
    status: str
    message: str  # of the first trade; the others may differ in their numbers
    count: int
    examples: list[str]


class Causes:
    def __init__(self) -> None:
        self.trades = 0  # with those of the rarest causes, which are dropped
        self._by_kind: dict[tuple[str, str], Cause] = {}

    def note(self, status: str, rows: Ints, messages: pa.ChunkedArray, name: Callable[[int], str]) -> None:
        """Of these rows of one part. `messages` has one for every row."""
        message, texts = codes(messages.take(rows).fill_null(""))
        kind_of_message, kinds = codes(pc.replace_substring_regex(pa.array(texts, pa.string()), NUMBER, "#"))
        kind = kind_of_message[message]
        counts, order = np.bincount(kind), np.argsort(kind, kind="stable")
        starts = np.cumsum(counts) - counts
        self.trades += len(rows)
        for code in np.argsort(-counts, kind="stable")[:MOST_CAUSES]:
            members = order[starts[code] :][: counts[code]]
            examples = list(map(name, rows[members[:EXAMPLES]].tolist()))
            self._by_kind[status, kinds[code]] = Cause(
                status, texts[message[members[0]]], len(members), examples
            )

    def add(self, other: Causes) -> None:
        self.trades += other.trades
        for kind, cause in other._by_kind.items():
            if known := self._by_kind.get(kind):
                known.count += cause.count
                known.examples = (known.examples + cause.examples)[:EXAMPLES]
            else:
                self._by_kind[kind] = cause
        if len(self._by_kind) > 4 * MOST_CAUSES:
            self._by_kind = dict(self._by_count()[:MOST_CAUSES])

    def commonest(self, count: int) -> list[Cause]:
        return [cause for _, cause in self._by_count()[:count]]

    def _by_count(self) -> list[tuple[tuple[str, str], Cause]]:
        return sorted(self._by_kind.items(), key=lambda entry: -entry[1].count)


def label(trade_id: str | None, row: int) -> str:
    return f"row {row}" if trade_id is None else trade_id


def codes(column: pa.Array | pa.ChunkedArray) -> tuple[Ints, list]:
    """Codes and the values that they stand for, the last of which is None."""
    coded = pc.dictionary_encode(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
    names = coded.dictionary.to_pylist()
    return coded.indices.fill_null(len(names)).to_numpy().astype(np.int64), [*names, None]
