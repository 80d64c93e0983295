"""What every kind of curve shares: day counts, named problems and the search along a curve."""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.jit import kernel


class Problem(NamedTuple):
    """Why a trade cannot use some market data, and which (table, item) would cure it, if any is lacking."""

    text: str
    missing: tuple[tuple[str, str], ...] = ()


def days_from(today: dt.date, dates: pd.Series) -> Floats:
    """Calendar days after `today`; NaN where there is no date."""
    return (dates.to_numpy("datetime64[D]") - np.datetime64(today)) / np.timedelta64(1, "D")


def show_day(today: dt.date, day: float) -> str:
    return str(np.datetime64(today) + round(day))


def rows_by_name(names: pd.Series, *columns: Any) -> Iterator[tuple[str, list[tuple[Any, ...]]]]:
    """Each name of a sorted table with its rows, as plain tuples of the given columns."""
    rows = zip(names.tolist(), zip(*(column.tolist() for column in columns), strict=True), strict=True)
    for name, found in groupby(rows, key=lambda row: row[0]):
        yield name, [row[1] for row in found]


def live_pillars(pillars: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """The (day, quote) pillars after today or, failing those, the last one: curves are flat beyond it."""
    return [pillar for pillar in pillars if pillar[0] > 0] or pillars[-1:]


def columns_of(records: Sequence[Any], kind: Any) -> Any:
    """A list of `kind` named tuples as one such tuple of arrays, typed by the fields' defaults."""
    columns = list(zip(*records, strict=True)) or [()] * len(kind._fields)
    types = [type(kind._field_defaults[field]) for field in kind._fields]
    return kind(*(np.array(column, dtype) for column, dtype in zip(columns, types, strict=True)))


@kernel
def locate(start: Ints, knots: Floats, curve: Ints, at: Floats, found: Ints) -> None:
    """Find, for each point, the first knot of its curve that is not before it. Last knots are infinite."""
    place = 0
    for i in range(len(at)):
        low, high = start[curve[i]], start[curve[i] + 1] - 1
        # Points mostly come in order along one curve, so the last answer is the best first guess.
        if low <= place <= high:
            if knots[place] < at[i]:
                low = place + 1
                if knots[low] >= at[i]:
                    high = low
            elif place == low or knots[place - 1] < at[i]:
                low = high = place
        while low < high:
            middle = (low + high) >> 1
            if knots[middle] < at[i]:
                low = middle + 1
            else:
                high = middle
        found[i] = place = low


def first_knot_from(start: Ints, knots: Floats, curve: Ints, at: Floats) -> Ints:
    found = np.empty(len(at), np.int64)
    locate(start, knots, curve, at, found)
    return found
