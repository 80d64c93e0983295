"""The groups that results are netted by."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.core.arrays import Ints
from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells import column_at, labels_of
from sbsm_frame.inputs.trades.remarks import as_text

_SAME_MEANING = ("currency", "underlying")  # in a book and in a result


def check_by(
    by: Any, labels: Sequence[Any], own: Collection[str], results: Collection[str]
) -> list[Hashable]:
    """The columns to group by. A result is always grouped by its `own` keys, so those are left out, unless
    the trades have a column of that name which means something else."""
    is_several = isinstance(by, Iterable) and not isinstance(by, str)
    given = dict.fromkeys(by if is_several else [] if by is None else [by])
    wanted = [
        label for label in given if label not in own or (label in labels and label not in _SAME_MEANING)
    ]
    for label in wanted:
        if label in results or label in own:
            raise InputError(
                f"by: the result has a column {quote(label)} of its own; rename that of the trades"
            )
        if list(labels).count(label) != 1:
            raise InputError(
                f"by: the trades have {'more than one' if label in labels else 'no'} column {quote(label)}"
            )
    return wanted


def groups_of(data: Any, by: Sequence[Hashable]) -> tuple[Ints, pd.DataFrame]:
    """Each row's group, and a row of keys for each group. Blank is a key like any other."""
    if not by:
        return np.zeros(len(data), np.int64), pd.DataFrame(index=range(1))
    keys = pd.DataFrame({label: _key(data, labels_of(data).index(label)) for label in by})
    code = keys.groupby(list(by), dropna=False, sort=False, observed=True).ngroup().to_numpy(np.int64)
    return code, keys.iloc[np.unique(code, return_index=True)[1]].reset_index(drop=True)


def netted(parts: Iterable[pd.DataFrame], keys: Sequence[Hashable]) -> pd.DataFrame:
    """The sums of several parts' other columns. A NaN makes its sum NaN."""
    whole = pd.concat(parts, ignore_index=True)
    grouped = [whole[key] for key in keys]
    amounts = whole.drop(columns=list(keys))
    totals, gaps = (
        table.groupby(grouped, dropna=False, observed=True).sum() for table in (amounts, amounts.isna())
    )
    return totals.mask(gaps.to_numpy() > 0).reset_index()


def _key(data: Any, position: int) -> pd.Series:
    column = data.column(position).to_pandas() if isinstance(data, pa.Table) else data.iloc[:, position]
    is_nested = isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_nested(column.dtype.pyarrow_dtype)
    if is_nested or (column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")):
        column = as_text(column_at(data, position)).to_pandas()  # lists, say, cannot be keys as they are
    return column.reset_index(drop=True)
