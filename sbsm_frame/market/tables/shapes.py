"""Tables with a column per name, turned into ones with a row per number."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.inputs.cells import Data, Layout, labels_of
from sbsm_frame.inputs.cells.columns import BROKEN_LINE, as_objects
from sbsm_frame.inputs.cells.grids import Grid, is_unnamed
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.market.tables.layouts import RULES

_INDEX = -1  # in place of a column's position


def in_long_form(name: str, data: Data) -> Data:
    """The table as it is, unless it has the other shape that it may have, or keeps columns in its index."""
    rules = RULES[name]
    if isinstance(data, pd.DataFrame):
        data = _with_named_levels(data, rules.layout)
    stacked = None if rules.grid is None else stack(data, rules.layout, rules.grid)
    return data if stacked is None else stacked


def _with_named_levels(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    levels = [level for level in frame.index.names if layout.name_of(level) and level not in frame]
    return frame.reset_index(levels).set_axis(frame.index) if levels else frame


def stack(data: Data, layout: Layout, grid: Grid) -> pd.DataFrame | None:
    """A row for each filled cell of a grid, labelled as the row that it stood in; None if it is no grid."""
    labels = labels_of(data)
    meanings = [label if label == BROKEN_LINE else layout.name_of(label) for label in labels]
    misnamed = set(map(fold, layout.fields[grid.across].lookalikes.split())) & {fold(str(x)) for x in labels}
    if misnamed or grid.across in meanings or grid.value in meanings:
        return None
    frame = data
    if isinstance(data, pa.Table):
        frame = data.to_pandas(ignore_metadata=True).set_axis(range(1, len(data) + 1))
    shared = {meaning: frame.iloc[:, place] for place, meaning in enumerate(meanings) if meaning}
    names = {place: label for place, label in enumerate(labels) if not meanings[place]}
    if grid.edge not in shared:
        if (edge := _edge(frame, names, grid)) is None:
            return None
        shared[grid.edge] = frame.index.to_series() if edge == _INDEX else frame.iloc[:, edge]
        names.pop(edge, None)
    names = {place: label for place, label in names.items() if not is_unnamed(label)}
    if not names:
        return None

    row, column = np.tile(np.arange(len(frame)), len(names)), np.repeat(np.arange(len(names)), len(frame))
    cells = pd.concat([frame.iloc[:, place] for place in names], ignore_index=True)
    is_filled = cells.astype(object).where(cells.notna(), "") != ""
    if BROKEN_LINE in shared:
        is_filled |= shared[BROKEN_LINE].notna().to_numpy()[row]
    long = {meaning: values.iloc[row].reset_index(drop=True) for meaning, values in shared.items()}
    long |= {grid.across: pd.Series(as_objects(list(names.values()))[column]), grid.value: cells}
    return pd.DataFrame(long).set_axis(frame.index[row])[is_filled.to_numpy()]


def _edge(frame: pd.DataFrame, names: dict[int, object], grid: Grid) -> int | None:
    """Where the rows' own names or dates stand: in the index, or first, or last as in a Parquet file."""
    has_index = not pd.api.types.is_integer_dtype(frame.index)
    ends = list(dict.fromkeys([*names][:1] + [*names][-1:]))
    if not grid.is_square:
        return _INDEX if has_index else next((i for i in ends if is_unnamed(names[i])), None)
    headers = {str(label).strip().casefold() for label in names.values()}
    for place in (*ends, _INDEX):
        cells = frame.index if place == _INDEX else frame.iloc[:, place]
        if any(str(cell).strip().casefold().removesuffix(".0") in headers for cell in cells):
            return place
    return None
