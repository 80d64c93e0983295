"""Delivery periods as desks write them: Jan-27, Q1-27, Cal-27, Win-27, Jan-27:Jun-27."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Ints
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.scalars import Kind, is_null
from sbsm_frame.inputs.cells.types import CellError
from sbsm_frame.limits import FIRST_YEAR, LAST_YEAR, MAX_MONTHS

_MONTHS = "january february march april may june july august september october november december"
# Each word's first month in its year, from 0, and its length.
_PARTS = {spelt: (n, 1) for n, name in enumerate(_MONTHS.split()) for spelt in (name, name[:3])}
_PARTS |= {"sept": (8, 1), "cal": (0, 12), "cy": (0, 12)}
_PARTS |= {"sum": (3, 6), "summer": (3, 6), "win": (9, 6), "winter": (9, 6)}
_PARTS |= {spelt: (3 * n - 3, 3) for n in (1, 2, 3, 4) for spelt in (f"q{n}", f"{n}q")}
_PARTS |= {spelt: (6 * n - 6, 6) for n in (1, 2) for spelt in (f"h{n}", f"{n}h")}
_PARTS |= {f"{n + 1:02}": (n, 1) for n in range(12)}
_FORMS = (
    re.compile(r"(?P<part>[qh]\d|\d[qh]|[a-z]+)[-_ '/]*(?P<year>\d\d|\d{4})"),
    re.compile(r"(?P<year>\d{4})[-_ /]?(?P<part>[qh]\d|[a-z]+)"),
    re.compile(r"(?P<year>\d{4})[-/](?P<part>\d\d)(-01([t ]00:00(:00)?)?)?"),  # a spreadsheet makes it a date
)
_RANGE = re.compile(r"\s*(?<!00):\s*|\s+to\s+")
_LAST_SHORT_YEAR = 69


def _months_of(text: str) -> range | None:
    """Months count from January 1970."""
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None or match["part"] not in _PARTS:
        return None
    year = int(match["year"])
    year += 2000 * (len(match["year"]) == 2 and year <= _LAST_SHORT_YEAR)
    first, length = _PARTS[match["part"]]
    first += 12 * (year - 1970)
    return range(first, first + length) if FIRST_YEAR <= year < LAST_YEAR else None


class Period(Kind):
    """A run of whole months, read as its position in a table that grows as cells are read."""

    wanted = "a period, such as Jan-27, 2027-01, Q1-27, H2-27, Cal-27, Sum-27, Win-27 or Jan-27:Jun-27"
    is_numeric = False

    def __init__(self) -> None:
        self._positions: dict[range, int] = {}

    def fresh(self) -> "Period":
        return Period()

    def months(self, position: Ints) -> tuple[Ints, Ints]:
        """Each period's first month, counted from January 1970, and its length. Position -1 has no months."""
        table = np.array([*((months.start, len(months)) for months in self._positions), (0, 0)], np.int64)
        return table[position, 0], table[position, 1]

    def text(self, text: str) -> float:
        ends = [_months_of(end) for end in _RANGE.split(text[:80].casefold())]
        first, last = ends[0], ends[-1]
        if first is None or last is None or len(ends) > 2:
            raise self.refusal(text)
        if last.start < first.start:
            raise CellError(f"{quote(text)} ends before it starts")
        if last.stop - first.start > MAX_MONTHS:
            raise CellError(f"{quote(text)} is longer than the limit of {MAX_MONTHS} months")
        return self._positions.setdefault(range(first.start, last.stop), len(self._positions))

    def other(self, value: Any) -> float:
        spelt = spell_period(value)
        if not isinstance(spelt, str):
            raise self.refusal(value)
        return self.text(spelt)


def spell_period(cell: Any) -> Any:
    """A pandas period or a date as text that `Period` reads or refuses; any other cell as it is."""
    if isinstance(cell, pd.Period):
        after = (cell + 1).start_time
        return f"{cell.start_time.date()}:{(after - pd.DateOffset(months=1)).date()}"
    return str(cell)[:10] if isinstance(cell, dt.date | np.datetime64) and not is_null(cell) else cell
