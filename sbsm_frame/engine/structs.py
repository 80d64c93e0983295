"""C-style structs that Python allocates and compiled code shares by one pointer.

Passing NumPy arrays between compiled functions costs reference counting and seven words each, more than
pricing a spread does, and it triples compile time. So compiled code sees each array field as a bare
pointer: it can index it and take `at(pointer, offset)`, and nothing checks the bounds. Setting
SBSM_CHECK_BUFFERS=1, as the tests do, fences every buffer and verifies the fences after each call.
"""

import os
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

from sbsm_frame.core.jit import instruction
from sbsm_frame.engine.simd import LANES
from sbsm_frame.engine.types import Floats, Ints

_WORD = ir.IntType(64)
_FENCE_VALUE = 0x5A
_FENCE_BYTES = 512 if os.environ.get("SBSM_CHECK_BUFFERS") else 0


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"sbsm_{name}")


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _StructFields(AttributeTemplate):
    key = _StructType

    def resolve(self, kind: Any, name: str) -> Any:
        return kind.fields.get(name)


def _field(context: Any, builder: Any, kind: Any, struct: Any, name: str) -> Any:
    word = builder.gep(struct, [_WORD(list(kind.fields).index(name))])
    return builder.bitcast(word, context.get_value_type(kind.fields[name]).as_pointer())


@lower_getattr_generic(_StructType)
def _get_field(context: Any, builder: Any, kind: Any, struct: Any, name: str) -> Any:
    return builder.load(_field(context, builder, kind, struct, name))


@lower_setattr_generic(_StructType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, values[1], given, kind.fields[name])
    builder.store(value, _field(context, builder, kind, values[0], name))


_FIELD_TYPES = {
    int: types.int64,
    float: types.float64,
    Floats: types.CPointer(types.float64),
    Ints: types.CPointer(types.int64),
}


class Struct:
    """Subclasses declare fields by annotation: int, float, Floats, Ints or another struct."""

    numba_type: ClassVar[_StructType]
    _slots: ClassVar[dict[str, tuple[int, Any]]]

    def __init_subclass__(cls) -> None:
        declared = cls.__annotations__
        fields = {name: _FIELD_TYPES.get(kind) or kind.numba_type for name, kind in declared.items()}
        cls.numba_type = _StructType(cls.__name__, fields)
        cls._slots = {name: (slot, kind) for slot, (name, kind) in enumerate(declared.items())}

    def __init__(self, **fields: Any) -> None:
        words = np.zeros(len(self._slots), np.int64)
        self.__dict__.update(_words=words, _fences=[], address=words.ctypes.data)
        self.set(**fields)

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            slot, kind = self._slots[name]
            if kind is int or kind is float:
                self._words.view(kind)[slot] = value
                continue
            if isinstance(value, Struct):
                self._words[slot] = value.address
            else:
                value = np.ascontiguousarray(value, _dtype(kind))
                self._words[slot] = value.ctypes.data
            self.__dict__[name] = value  # keeps the memory alive

    def reserve(self, **lengths: int) -> None:
        """Give these fields zeroed, aligned buffers, with a spare vector at the end of each."""
        for name, length in lengths.items():
            size = 8 * (length + LANES)
            memory = np.zeros(size + 64 + _FENCE_BYTES, np.uint8)
            start = -memory.ctypes.data % 64
            self.set(**{name: memory[start : start + size].view(_dtype(self._slots[name][1]))})
            if _FENCE_BYTES:
                memory[start + size :] = _FENCE_VALUE
                self._fences.append((name, memory[start + size :]))

    def check_fences(self) -> None:
        if not _FENCE_BYTES:
            return
        for name, fence in self._fences:
            if (fence != _FENCE_VALUE).any():
                raise MemoryError(f"compiled code wrote past the end of {type(self).__name__}.{name}")
        for value in self.__dict__.values():
            if isinstance(value, Struct):
                value.check_fences()

    def __getattr__(self, name: str) -> Any:
        if name not in self._slots:
            raise AttributeError(name)
        slot, kind = self._slots[name]
        return kind(self._words.view(kind)[slot])


def _dtype(kind: Any) -> Any:
    return np.float64 if kind == Floats else np.int64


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
    """pointer[offset:]"""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.intp), lower
