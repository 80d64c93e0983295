"""Finding a file's header, and the labels that its columns go by from then on."""

from collections.abc import Iterable, Sequence
from typing import Any

from sbsm_frame.inputs.cells import Layout
from sbsm_frame.inputs.cells.grids import Grid
from sbsm_frame.inputs.cells.scalars import trim

HEADER_SEARCH_ROWS = 100
MAX_COLUMNS = 16_384  # as many as a spreadsheet has


def find_header(rows: Iterable[Sequence[Any]], layout: Layout) -> tuple[int, int]:
    """How many known columns the likeliest header names, and its position. Rows above it are a title."""
    if isinstance(layout, Grid):  # it has no known columns, but nothing above its header is as wide
        widths = [_width(row[:MAX_COLUMNS]) for row in rows]
        return max(widths), widths.index(max(widths))
    best = 0, 0
    for position, row in enumerate(rows):
        names = {
            layout.name_of(cell) for cell in row[:MAX_COLUMNS] if isinstance(cell, str) and len(cell) < 100
        }
        known = len(names - {None})
        if known > best[0]:
            best = known, position
        if not layout.lacking(names):
            return len(layout.fields) + known, position
    return best


def _width(row: Sequence[Any]) -> int:
    """Up to the last filled cell, less the cells that show that the line was split at the wrong mark."""
    filled = [position for position, cell in enumerate(row, 1) if cell != ""]
    return max(filled, default=0) - sum(any(mark in str(cell) for mark in ";\t|") for cell in row)


def is_whole_header(score: int, layout: Layout) -> bool:
    """Whether the header that got this score has every required column."""
    return score > len(layout.fields)


def tidy_labels(labels: Sequence[str], layout: Layout) -> list[str]:
    """Known columns in their own spelling; any other label as it is, numbered if it is blank or repeated."""
    tidy: dict[str, None] = {}
    for position, raw in enumerate(labels):
        label = layout.spelling_of(raw) or trim(raw) or f"column_{position + 1}"
        if label in tidy and layout.name_of(label):
            layout.find(labels)  # names the two columns
        while label in tidy:
            label += f"_{position + 1}"
        tidy[label] = None
    return list(tidy)
