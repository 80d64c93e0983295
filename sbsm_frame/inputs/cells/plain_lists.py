"""Many Python lists of plain numbers as flat arrays, several times faster than NumPy or Arrow convert them.

The kernel holds the GIL and uses only CPython's public calls, on exact lists, floats and ints. So no Python
code runs, and nothing can change, while it is looking.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.jit import instruction, kernel_with_gil


def _python_call(result: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    """A compiled function of an object's address and a position. `emit` gets Numba's view of the C API."""

    @instruction
    def call(_: Any, address: Any, position: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            api = context.get_python_api(builder)
            found = emit(api, builder.inttoptr(values[0], api.pyobj), values[1])
            return builder.ptrtoint(found, values[0].type) if found.type == api.pyobj else found

        return result(types.intp, types.intp), lower

    return call


def _clear_error(api: Any, *_: Any) -> Any:
    raised = api.c_api_error()
    api.err_clear()
    return raised


_type_of = _python_call(types.intp, lambda api, item, _: api.get_type(item))
_length = _python_call(types.intp, lambda api, item, _: api.list_size(item))
_item = _python_call(types.intp, lambda api, item, position: api.list_getitem(item, position))
_number = _python_call(types.float64, lambda api, item, _: api.float_as_double(item))
_overflowed = _python_call(types.boolean, _clear_error)


@kernel_with_gil
def _walk(cells: int, kinds: tuple[int, int, int], longest: int, lengths: Ints, values: Floats) -> int:
    """Fill in the lengths, and the values if there is room. Returns their count, or -1 for any other cell."""
    count = 0
    for position in range(min(len(lengths), _length(cells, 0))):
        cell = _item(cells, position)
        length = lengths[position] = _length(cell, 0) if _type_of(cell, 0) == kinds[0] else 0
        if length == 0 or length > longest:
            return -1
        for place in range(length if count + length <= len(values) else 0):
            item = _item(cell, place)
            if _type_of(item, 0) != kinds[1] and _type_of(item, 0) != kinds[2]:
                return -1
            values[count + place] = _number(item, 0)
            if values[count + place] == -1.0 and _overflowed(item, 0):
                return -1
        count += length
    return count


def read_plain_lists(cells: list[Any], longest: int) -> tuple[Ints, Floats] | None:
    """Each list's length, and the numbers end to end. None unless all hold 1 to `longest` floats or ints."""
    lengths, kinds = np.zeros(len(cells), np.int64), (id(list), id(float), id(int))
    count = _walk(id(cells), kinds, longest, lengths, np.empty(0))
    values = np.empty(max(count, 0))
    return (lengths, values) if 0 < count == _walk(id(cells), kinds, longest, lengths, values) else None
