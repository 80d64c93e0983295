"""Columns that are not parsed, only listened to: their cells as plain words."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Bools
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.columns import Coded, Column, encode, flags, is_text
from sbsm_frame.inputs.cells.scalars import is_null

_NOTHING = "|none|no|n|n a|na|nan|nat|null|nil|false|0( 0+)?|inf|off|vanilla|not applicable|no barrier"


def as_text(column: Column) -> pa.Array:
    """Cells of any type as they print."""
    if isinstance(column, Coded):
        return as_text(column.cells).take(pa.array(column.code, mask=column.code < 0))
    try:
        array = column if isinstance(column, pa.Array) else pa.array(column, from_pandas=True)
        return array if is_text(array.type) else array.cast(pa.large_string())
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        cells = column.to_pylist() if isinstance(column, pa.Array) else column
        texts = [None if is_null(cell) else str(cell).encode(errors="backslashreplace") for cell in cells]
        return pa.array(texts, pa.large_string())


class Remarks:
    """Patterns see a cell in lower case, with single spaces for all but letters, digits, # and € or $."""

    def __init__(self, column: Column) -> None:
        self._code, self._texts = encode(as_text(column))
        spaced = pc.replace_substring_regex(pc.utf8_lower(self._texts), r"[^\pL\pN\p{Sc}#]+", " ")
        self._words = pc.utf8_trim_whitespace(spaced)

    def _search(self, pattern: str, if_null: bool = False) -> Bools:
        return np.append(flags(pc.match_substring_regex(self._words, pattern)), if_null)[self._code]

    def are(self, pattern: str) -> Bools:
        return self._search(f"^({pattern})$")

    def mention(self, pattern: str) -> Bools:
        return self._search(rf"\b({pattern})\b")

    def say_nothing(self) -> Bools:
        return self._search(f"^({_NOTHING})$", if_null=True)

    def shown(self, row: int) -> str:
        return quote(self._texts[self._code[row]].as_py())
