"""Cells, numbers and frames as the text of an explanation's tables."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.analysis.rendering import Grid
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.lists import LIST_LIKE

GAP = "..."
ROWS_SHOWN = 24
_ROWS_AT_EACH_END, _ITEMS_SHOWN = 5, 8


def show(cell: Any) -> str:
    if isinstance(cell, LIST_LIKE) and getattr(cell, "ndim", None) != 0:
        items = np.asarray(cell) if isinstance(cell, pd.DataFrame) else cell
        shown = 2 if len(items) > 4 and isinstance(next(iter(items)), LIST_LIKE) else _ITEMS_SHOWN
        more = [f"{GAP} {len(items):,} in all"] if len(items) > shown else []
        return f"[{', '.join([*map(show, items[:shown]), *more])}]"
    if isinstance(cell, dt.datetime):
        return cell.date().isoformat()
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return quote(cell)[1:-1] if isinstance(cell, str) else quote(cell)


def to_decimals(number: float, decimals: int = 3) -> str:
    return f"{number:z.{decimals}f}"


def decimals_for(numbers: Any, digits: int) -> int:
    """Those that show the largest of the numbers to this many digits."""
    size = np.abs(np.nan_to_num(np.asarray(numbers, float), posinf=0, neginf=0)).max(initial=0)
    return max(0, digits - 1 - int(np.floor(np.log10(size)))) if size else 0


def abridged(count: int) -> list[int | None]:
    """Positions to show, with None where some are left out."""
    if count <= ROWS_SHOWN:
        return list(range(count))
    return [*range(_ROWS_AT_EACH_END), None, *range(count - _ROWS_AT_EACH_END, count)]


def where_all_is(count: int, attribute: str) -> str:
    return f" All rows are in .{attribute}." if count > ROWS_SHOWN else ""


def facts(*pairs: tuple[str, str]) -> Grid:
    return Grid([list(pair) for pair in pairs], text_columns=1)


def frame_grid(frame: pd.DataFrame, formats: Mapping[str, str], text_columns: int = 1) -> Grid:
    """Abridged, with its index first. `formats` apply to the numbers of the columns that they name."""

    def text(column: Any, cell: Any) -> str:
        if pd.isna(cell):
            return ""
        return (
            format(cell, formats[column]) if column in formats and not isinstance(cell, str) else show(cell)
        )

    def line(at: int | None) -> list[str]:
        if at is None:
            return [GAP] * (frame.shape[1] + 1)
        return [show(str(frame.index[at])), *(text(name, frame[name].iat[at]) for name in frame)]

    header = [str(frame.index.name or ""), *frame.columns]
    return Grid([header, *map(line, abridged(len(frame)))], (1,), text_columns=text_columns, has_header=True)
