"""C-style structs that Python allocates and compiled code shares by one pointer.

Passing NumPy arrays between compiled functions costs reference counting and seven words each, more than
pricing a spread does, and it triples compile time. So compiled code sees each array field as a bare
pointer: it can index it and take `at(pointer, offset)`, and nothing checks the bounds. Setting
SBSM_CHECK_BUFFERS=1, as the tests do, makes every buffer as small as its batch allows, fences it at both
ends, and verifies the fences after each call.
"""

import os
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

from sbsm_frame.core.jit import instruction
from sbsm_frame.engine.runtime.simd import LANES, mark_access
from sbsm_frame.engine.types import Floats, Ints

CHECKS_BUFFERS = bool(os.environ.get("SBSM_CHECK_BUFFERS"))

_WORD = ir.IntType(64)
_FENCE_WORDS, _FENCE_VALUE = 8 * LANES * CHECKS_BUFFERS, 0x5A5A5A5A5A5A5A5A


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"sbsm_{name}")


@extending.register_model(_StructType)
class _StructModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.infer_getattr
class _StructFields(AttributeTemplate):
    key = _StructType

    def resolve(self, kind: Any, name: str) -> Any:
        return kind.fields.get(name)


def _field(context: Any, builder: Any, kind: Any, struct: Any, name: str) -> Any:
    word = builder.gep(struct, [_WORD(list(kind.fields).index(name))])
    return builder.bitcast(word, context.get_value_type(kind.fields[name]).as_pointer())


@extending.lower_getattr_generic(_StructType)
def _get_field(context: Any, builder: Any, kind: Any, struct: Any, name: str) -> Any:
    return mark_access(builder.load(_field(context, builder, kind, struct, name)), "field")


@extending.lower_setattr_generic(_StructType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, values[1], given, kind.fields[name])
    builder.store(value, _field(context, builder, kind, values[0], name))


_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}
_ARRAYS: dict[Any, Any] = {Floats: np.float64, Ints: np.int64}


def _numba_type(kind: Any) -> Any:
    if kind in _ARRAYS:
        return types.CPointer(types.float64 if kind == Floats else types.int64)
    if issubclass(kind, IntEnum):
        return types.IntEnumMember(kind, types.int64)
    return _NUMBERS.get(kind) or kind.numba_type


def _buffer(length: int) -> tuple[Ints, list[Ints]]:
    """Zeroed words that start on a cache line, and the fences around them."""
    memory = np.zeros(length + LANES + 2 * _FENCE_WORDS, np.int64)
    start = _FENCE_WORDS + -memory.ctypes.data // 8 % LANES
    fences = [memory[start - _FENCE_WORDS : start], memory[start + length :][:_FENCE_WORDS]]
    for fence in fences:
        fence[:] = _FENCE_VALUE
    return memory[start : start + length], fences


class Struct:
    """Subclasses declare fields by annotation: int, float, bool, an IntEnum, Floats, Ints or a struct."""

    numba_type: ClassVar[_StructType]
    _slots: ClassVar[dict[str, tuple[int, Any, Any]]]  # place, annotation, and dtype if an array

    def __init_subclass__(cls) -> None:
        declared = cls.__annotations__.items()
        cls.numba_type = _StructType(cls.__name__, {name: _numba_type(kind) for name, kind in declared})
        cls._slots = {name: (slot, kind, _ARRAYS.get(kind)) for slot, (name, kind) in enumerate(declared)}

    def __init__(self, **fields: Any) -> None:
        self._lay_out(np.zeros(len(self._slots), np.int64))
        self.set(**fields)

    def _lay_out(self, words: Ints) -> None:
        self.__dict__.update(_words=words, _fences={}, address=words.ctypes.data)

    @classmethod
    def table_for(cls, length: int) -> Self:
        """The first of `length` zeroed structs, end to end; `at` reaches the others."""
        first, (words, fences) = cls.__new__(cls), _buffer(length * len(cls._slots))
        first._lay_out(words)
        first._fences["table"] = fences
        return first

    @classmethod
    def table_of(cls, rows: Sequence[Self]) -> Self:
        first = cls.table_for(len(rows))
        first._words[:] = np.concatenate([row._words for row in rows])
        first.__dict__["_rows"] = rows  # keeps alive what their fields point to
        return first

    def column(self, name: str) -> Ints:
        """A whole-number field of every struct of a table."""
        return self._words[self._slots[name][0] :: len(self._slots)]

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            slot, kind, dtype = self._slots[name]
            if dtype:
                value = self.__dict__[name] = np.ascontiguousarray(value, dtype)  # keeps the memory alive
                self._words[slot] = value.ctypes.data
            elif isinstance(value, Struct):
                self._words[slot], self.__dict__[name] = value.address, value
            else:
                self._words.view(np.float64 if kind is float else np.int64)[slot] = value

    def reserve(self, length: int, *names: str) -> None:
        """Give these fields zeroed scratch buffers, with a spare vector at the end of each."""
        for name in names:
            self._allocate(name, length + LANES)

    def reserve_result(self, length: int, *names: str) -> None:
        """Give these fields zeroed arrays of just this length."""
        if CHECKS_BUFFERS:
            for name in names:
                self._allocate(name, length)
            return
        block = np.zeros((len(names), length), np.int64)  # one allocation, for the sake of small calls
        address = block.ctypes.data
        for row, name in enumerate(names):
            slot, _, dtype = self._slots[name]
            self._words[slot], self.__dict__[name] = address + 8 * length * row, block[row].view(dtype)

    def _allocate(self, name: str, length: int) -> None:
        words, self._fences[name] = _buffer(length)
        self.set(**{name: words.view(self._slots[name][2])})

    def release(self) -> None:
        """Let go of the arrays that the fields point to."""
        for name in self._slots:
            self.__dict__.pop(name, None)

    def check_fences(self) -> None:
        if not CHECKS_BUFFERS:
            return
        for name, fences in self._fences.items():
            if any(fence.tobytes().strip(b"\x5a") for fence in fences):
                raise MemoryError(f"compiled code wrote outside {type(self).__name__}.{name}")
        for value in self.__dict__.values():
            if isinstance(value, Struct):
                value.check_fences()

    def __getattr__(self, name: str) -> Any:
        if name not in self._slots:
            raise AttributeError(name)
        slot, kind, _ = self._slots[name]
        return kind(self._words.view(np.float64 if kind is float else np.int64)[slot])


AnyStruct = TypeVar("AnyStruct", bound=Struct)


def opener(struct: type[AnyStruct]) -> Callable[[int], AnyStruct]:
    """A compiled function that turns a struct's `address` into the struct."""

    @instruction
    def open_struct(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], _WORD.as_pointer())

        return struct.numba_type(types.int64), lower

    return open_struct


@instruction
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """pointer[offset:] of an array, or struct number `offset` of a table."""
    words = len(pointer.fields) if isinstance(pointer, _StructType) else 1

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], _WORD(words))])

    return pointer(pointer, types.intp), lower
