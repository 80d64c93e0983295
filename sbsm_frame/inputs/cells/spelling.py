"""Any cell as text that reads back to the same value, or to a fault if it had one."""

import datetime as dt
import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.cells.dates import Date
from sbsm_frame.inputs.cells.headers import Field
from sbsm_frame.inputs.cells.lists import LIST_LIKE
from sbsm_frame.inputs.cells.numbers import real_value
from sbsm_frame.inputs.cells.scalars import is_null, read_scalars
from sbsm_frame.inputs.cells.words import Name


def spell_cell(cell: Any, field: Field) -> str | None:
    spelt = _spell(cell, field, depth=0)
    if isinstance(spelt, list):
        return json.dumps(spelt)
    return spelt if spelt is None or isinstance(spelt, str) else repr(spelt)


def _spell(value: Any, field: Field, depth: int) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    if isinstance(value, pd.DataFrame | np.matrix):
        value = np.asarray(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if is_null(value):
        return None
    if isinstance(value, str | bytes):
        return value if isinstance(value, str) else value.decode(errors="backslashreplace")
    if isinstance(value, LIST_LIKE) and field.longest and depth < 2:
        return [_spell(item, field, depth + 1) for item in value[: field.longest + 1]]
    number = real_value(value)
    if number is not None and not isinstance(field.kind, Name):
        return number
    if number is not None and number.is_integer():
        return str(int(value))
    if isinstance(value, dt.date | np.datetime64) and isinstance(field.kind, Date):
        time, _, causes = read_scalars([value], field.kind)
        return str(value)[:10] if len(causes) else times.show(time[0])
    if isinstance(value, bool | dt.date) and not len(read_scalars([value], field.kind.fresh()).bad):
        return str(value)[:10]  # a flag, or a month that a spreadsheet has made a date of
    # Spelt as a spreadsheet error, which no column reads, so that a wrong type cannot turn into a name.
    return f"#VALUE! {type(value).__name__}"
