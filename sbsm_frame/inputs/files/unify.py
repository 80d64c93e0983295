"""One type for a column whose parts were written with different ones, losing nothing."""

import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.inputs.cells import Field
from sbsm_frame.inputs.cells.columns import is_list, is_text
from sbsm_frame.inputs.cells.numbers import bulk_numbers
from sbsm_frame.inputs.cells.spelling import spell_cell


def _decoded(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def common_type(types: list[pa.DataType]) -> pa.DataType:
    """The parts' own type if they agree, else a wider one; text where nothing else holds them all."""
    kinds = list(dict.fromkeys(_decoded(kind) for kind in types if not pa.types.is_null(kind)))
    if len(kinds) <= 1:
        return kinds[0] if kinds else pa.null()
    if all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in kinds):
        return pa.int64()
    if all(pa.types.is_integer(k) or pa.types.is_floating(k) or pa.types.is_decimal(k) for k in kinds):
        return pa.float64()
    if all(pa.types.is_date(kind) or pa.types.is_timestamp(kind) for kind in kinds):
        return pa.timestamp("us")
    if all(map(is_list, kinds)):
        items = [kind.value_type for kind in kinds]
        item = common_type(items)
        if not is_text(item) or all(is_text(_decoded(kind)) or pa.types.is_null(kind) for kind in items):
            return pa.large_list(item)
    return pa.large_string()


def conform(array: pa.Array, kind: pa.DataType, known: Field | None) -> pa.Array:
    """One part's column in the common type. `known` says how the column is read, if it is."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if array.type == kind:
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if is_list(kind):
        lengths = pc.list_value_length(array).cast(pa.int64()).fill_null(0)
        start = pa.concat_arrays([pa.array([0], pa.int64()), pc.cumulative_sum(lengths)])
        items = conform(array.flatten(), kind.value_type, known)
        return pa.LargeListArray.from_arrays(start, items, mask=array.is_null())
    if pa.types.is_float64(kind):
        return pa.array(bulk_numbers(array), mask=array.is_null().to_numpy(zero_copy_only=False))
    if pa.types.is_timestamp(array.type) and pa.types.is_timestamp(kind):
        return pa.array(array.to_pandas().dt.tz_localize(None)).cast(kind, safe=False)
    if not is_text(kind) or is_text(array.type):
        return array.cast(kind)
    if known is not None:
        # Cells are spelt as pandas holds them, where NaN means "not given"; in Arrow it is a fault.
        spelt = (spell_cell(cell, known) if cell == cell else "nan" for cell in array.to_pylist())
        return pa.array(spelt, kind)
    return pa.array([None if cell is None else str(cell) for cell in array.to_pylist()], kind)
