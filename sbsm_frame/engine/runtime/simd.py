"""Eight doubles as one Numba value.

LLVM's auto-vectoriser gives up on short loops, selects and early exits, which is all that the kernel has.
These operations emit vector instructions directly; LLVM splits them on machines with narrower registers.
Lanes mix only in `total`, `greatest`, `any_lane` and `transpose`. Floats broadcast where a `Vec` is expected.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sbsm_frame.core.jit import instruction

LANES = 8

Vec: TypeAlias = Any
Mask: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_VEC, _MASK = _LanesType("sbsm_vec"), _LanesType("sbsm_mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _VEC else _BITS)


def _widen(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with numbers broadcast."""
    widened = []
    for kind, value in zip(signature.args, values, strict=True):
        if isinstance(kind, types.Number):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INDEX(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))
        widened.append(value)
    return widened


def _define_operator(symbol: Any, result: Any, emit: Callable[..., Any], arity: int = 2) -> None:
    def accept(*kinds: Any) -> Any:
        return result if any(isinstance(kind, _LanesType) for kind in kinds) else None

    type_callable(symbol)(lambda _: (lambda a, b: accept(a, b)) if arity == 2 else (lambda a: accept(a)))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_widen(context, builder, signature, values))

    pairs = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    for kinds in pairs if arity == 2 else [(_LanesType,)]:
        lower_builtin(symbol, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    # Fusing a multiply and an add is the only liberty taken: NaN and infinity keep their meaning.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _select(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, values)

    return emit


for _name, _instruction in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _define_operator(getattr(operator, _name), _VEC, _arithmetic(_instruction))
    _define_operator(getattr(operator, "i" + _name), _VEC, _arithmetic(_instruction))
for _name, _sign in [("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")]:
    _define_operator(getattr(operator, _name), _MASK, _comparison(_sign))
_define_operator(operator.and_, _MASK, lambda builder, a, b: builder.and_(a, b))
_define_operator(operator.iand, _MASK, lambda builder, a, b: builder.and_(a, b))
_define_operator(operator.or_, _MASK, lambda builder, a, b: builder.or_(a, b))
_define_operator(operator.ior, _MASK, lambda builder, a, b: builder.or_(a, b))
_define_operator(operator.xor, _MASK, lambda builder, a, b: builder.xor(a, b))
_define_operator(operator.invert, _MASK, lambda builder, a: builder.not_(a), arity=1)
_define_operator(operator.neg, _VEC, lambda builder, a: builder.fneg(a), arity=1)
_define_operator(abs, _VEC, _llvm("fabs"), arity=1)


def _lanewise(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> tuple[Any, Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_widen(context, builder, signature, values))

    return result(*kinds), lower


def _integers(value: int) -> Any:
    return _INTEGERS([value] * LANES)


@instruction
def splat(_: Any, number: Any) -> Any:
    return _lanewise(_VEC, (number,), lambda builder, value: value)


@instruction
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _lanewise(_VEC, (mask, yes, no), lambda builder, *values: builder.select(*values))


@instruction
def larger(_: Any, a: Any, b: Any) -> Any:
    """The maximum; `b` where `a` is NaN."""
    return _lanewise(_VEC, (a, b), _select(">"))


@instruction
def smaller(_: Any, a: Any, b: Any) -> Any:
    """The minimum; `b` where `a` is NaN."""
    return _lanewise(_VEC, (a, b), _select("<"))


@instruction
def square_root(_: Any, x: Any) -> Any:
    return _lanewise(_VEC, (x,), _llvm("sqrt"))


@instruction
def nearest(_: Any, x: Any) -> Any:
    return _lanewise(_VEC, (x,), _llvm("rint"))


@instruction
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 to a whole power between -1022 and 1023."""

    def emit(builder: Any, value: Any) -> Any:
        # Adding 2^52 leaves the biased exponent in the low bits.
        biased = builder.bitcast(builder.fadd(value, _DOUBLES([2.0**52 + 1023] * LANES)), _INTEGERS)
        return builder.bitcast(builder.shl(biased, _integers(52)), _DOUBLES)

    return _lanewise(_VEC, (exponent,), emit)


@instruction
def binary_exponent(_: Any, x: Any) -> Any:
    """floor(log2(x)) of a positive normal number."""

    def emit(builder: Any, value: Any) -> Any:
        biased = builder.lshr(builder.bitcast(value, _INTEGERS), _integers(52))
        shifted = builder.bitcast(builder.or_(biased, _integers(0x433 << 52)), _DOUBLES)
        return builder.fsub(shifted, _DOUBLES([2.0**52 + 1023] * LANES))

    return _lanewise(_VEC, (x,), emit)


@instruction
def any_lane(_: Any, mask: Any) -> Any:
    def emit(builder: Any, bits: Any) -> Any:
        packed = builder.bitcast(bits, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return _lanewise(types.boolean, (mask,), emit)


def _reduce(builder: Any, value: Any, combine: Callable[..., Any]) -> Any:
    for distance in (4, 2, 1):
        partners = ir.VectorType(_INDEX, LANES)([lane ^ distance for lane in range(LANES)])
        value = combine(builder, value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, _INDEX(0))


@instruction
def total(_: Any, x: Any) -> Any:
    return _lanewise(types.float64, (x,), lambda builder, value: _reduce(builder, value, _arithmetic("fadd")))


@instruction
def greatest(_: Any, x: Any) -> Any:
    return _lanewise(types.float64, (x,), lambda builder, value: _reduce(builder, value, _select(">")))


def mark_access(access: Any, kind: str) -> Any:
    """Tell LLVM that accesses of different kinds never overlap, so that a struct's fields can stay in
    registers while vectors are stored."""
    module = access.parent.module
    described = module.add_metadata([kind, module.add_metadata(["sbsm"])])
    access.set_metadata("tbaa", module.add_metadata([described, described, ir.IntType(64)(0)]))
    return access


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _DOUBLES.as_pointer())


@instruction
def load(_: Any, pointer: Any, index: Any) -> Any:
    """pointer[index : index + LANES]"""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, *values), align=8)

    return _VEC(pointer, types.intp), lower


@instruction
def store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _widen(context, builder, signature, values)[2]
        mark_access(builder.store(lanes, _address(builder, values[0], values[1]), align=8), "vector")

    return types.none(pointer, types.intp, value), lower


@instruction
def transpose(_: Any, source: Any, stride: Any, target: Any) -> Any:
    """Turn LANES vectors that lie `stride` apart into LANES adjacent ones. The two may overlap."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        starts = [builder.mul(values[1], values[1].type(row)) for row in range(LANES)]
        rows = [builder.load(_address(builder, values[0], start), align=8) for start in starts]
        for bit in (1, 2, 4):  # swap this bit of the row's number with the lane's
            low = [lane + (LANES - bit) * bool(lane & bit) for lane in range(LANES)]
            picks = [ir.VectorType(_INDEX, LANES)([lane + shift for lane in low]) for shift in (0, bit)]
            rows = [
                builder.shuffle_vector(rows[row & ~bit], rows[row | bit], picks[bool(row & bit)])
                for row in range(LANES)
            ]
        for row, lanes in enumerate(rows):
            place = _address(builder, values[2], values[1].type(row * LANES))
            mark_access(builder.store(lanes, place, align=8), "vector")

    return types.none(source, types.intp, target), lower


@instruction
def registers(_: Any) -> Any:
    """Room for LANES vectors on the stack. Nothing can alias it, so LLVM keeps it in registers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_DOUBLES, LANES))
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(), lower


def polynomial(coefficients: tuple[float, ...]) -> Callable[[Vec], Vec]:
    """An unrolled polynomial, constant term first. Estrin's scheme keeps the dependency chain short."""
    multiply, add = _arithmetic("fmul"), _arithmetic("fadd")

    def emit(builder: Any, power: Any) -> Any:
        parts = [_DOUBLES([float(coefficient)] * LANES) for coefficient in coefficients]
        while len(parts) > 1:
            odd_one = parts[-1:] if len(parts) % 2 else []
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [add(builder, low, multiply(builder, high, power)) for low, high in pairs] + odd_one
            power = multiply(builder, power, power)
        return parts[0]

    @instruction
    def evaluate(_: Any, x: Any) -> Any:
        return _lanewise(_VEC, (x,), emit)

    return evaluate


def lanes(*values: float) -> Callable[[], Vec]:
    """A compiled function that returns this constant."""

    @instruction
    def constant(_: Any) -> Any:
        return _lanewise(_VEC, (), lambda builder: _DOUBLES([float(value) for value in values]))

    return constant
